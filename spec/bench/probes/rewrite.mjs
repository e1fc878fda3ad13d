import assert from 'node:assert/strict';
import { parseSync } from 'libpg-query';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import { answer, interleave, shardingKeys, timeEach } from './probe.mjs';
import { pageStatement, pageValues } from './statement.mjs';

const isolation = createIsolation({ shardingKeys });
await isolation.ready;
let serial = 0;

/** Fails unless the cache did what the case is named for. */
function rewriting(count, counter, textOf, values) {
  withOrganization(42, () => isolation.rewrite(textOf(), values));
  return () => {
    const before = isolation.stats();
    const time = withOrganization(42, () =>
      timeEach(count, textOf, (text) => isolation.rewrite(text, values)),
    );
    const after = isolation.stats();
    assert.equal(after[counter] - before[counter], count);
    assert.equal(after.isolated - before.isolated, count);
    return time;
  };
}

const withLiterals = () => pageStatement({ project: ++serial, title: `'t${serial % 1000}%'` });
const neverSeen = () => pageStatement({ alias: `a${++serial}` });

answer(async ({ rounds }) => ({
  bytes: pageStatement().length,
  ...(await interleave(
    {
      parse: () => timeEach(500, () => pageStatement(), parseSync),
      seen: rewriting(20_000, 'cacheHits', () => pageStatement(), pageValues),
      shape: rewriting(10_000, 'cacheHits', withLiterals),
      unseen: rewriting(300, 'cacheMisses', neverSeen, pageValues),
    },
    { rounds, warmUp: 8 },
  )),
}));
