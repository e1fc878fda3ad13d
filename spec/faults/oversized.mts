// Run by limits.spec.ts, under caps on memory and CPU time. Prints how each statement ended.

import { createIsolation, withOrganization } from 'pg-data-isolation';

const LEVELS = 50_000;
const nested = (open, inner, close = '') => open.repeat(LEVELS) + inner + close.repeat(LEVELS);

const STATEMENTS = {
  parentheses: `SELECT ${nested('(', '1', ')')}`,
  unclosed: `SELECT ${nested('(', '1')}`,
  subqueries: nested('SELECT (', 'SELECT 1', ')'),
  ctes: nested('WITH a AS (', 'SELECT', ') SELECT'),
  arrays: `SELECT ARRAY${nested('[', '1', ']')}`,
  cases: `SELECT ${nested('CASE WHEN true THEN ', '1', ' END')}`,
  negations: `SELECT ${nested('NOT ', 'true')}`,
  operators: `SELECT ${nested('1 + ', '1')}`,
  casts: `SELECT ${nested('', '1', '::int')}`,
  ranges: `SELECT ${nested('', 'true', ' BETWEEN false AND true ISNULL')}`,
  joins: `SELECT FROM ${nested('', 'notes', ' JOIN notes ON true AND true')}`,
  unions: nested('SELECT UNION ', 'SELECT'),
  long: `SELECT * FROM notes WHERE id IN (${'1,'.repeat(2 ** 23)}1)`,
};

const isolation = createIsolation({ shardingKeys: { notes: 'org_id' } });
await isolation.ready;

const endings = {};
for (const [name, text] of Object.entries(STATEMENTS)) {
  try {
    withOrganization(1, () => isolation.rewrite(text));
    endings[name] = 'accepted';
  } catch (error) {
    endings[name] = `${error.code}: ${error.message}`;
  }
  await isolation.ready;
}
const next = withOrganization(1, () => isolation.rewrite('SELECT * FROM notes'));
console.log(JSON.stringify({ endings, next, peakMiB: process.resourceUsage().maxRSS / 1024 }));
