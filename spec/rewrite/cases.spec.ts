import { readdirSync } from 'node:fs';
import pg from 'pg';
import { readCatalog } from 'pg-data-isolation';
import { describe, it } from 'vitest';
import { keys } from '../../fixtures/keys';
import { readCases } from '../support/cases';
import { readFixture, scratchDatabase } from '../support/database';
import { createJudge } from '../support/judge';

const { url, major } = await scratchDatabase(readFixture('schema.sql') + readFixture('more-tables.sql'));
const options = {
  ...keys,
  shardingKeys: {
    ...keys.shardingKeys,
    labels: 'org_id',
    label_notes: { label_id: 'labels' },
    codes: 'tenant',
    order: 'user',
    path: 'org_id',
    'billing.marks': 'org_id',
  },
  sharedRows: ['labels'],
};
const pool = new pg.Pool({ connectionString: url });
const catalog = await readCatalog(pool).finally(() => pool.end());
const withCatalog = await createJudge(url, { ...options, catalog });
const withoutCatalog = await createJudge(url, options);

describe.each(readdirSync(new URL('../../fixtures/cases', import.meta.url)))('%s', (file) => {
  for (const test of readCases(file)) {
    it.skipIf(test.since > major)(test.name, async () => {
      const scopes = test.scope ? [test.scope] : file.startsWith('reads') ? [1, 2, 3, [1, 3]] : [1];
      for (const scope of scopes)
        await (file.startsWith('catalog') ? withCatalog : withoutCatalog)(scope, test);
    });
  }
});
