import { expect, it } from 'vitest';
import { createIsolation, withOrganization } from 'pg-data-isolation';

const shardingKeys = { projects: 'org_id' };
function twice() {}

it.each([
  [undefined, 'expected object'],
  [{}, 'shardingKeys: expected record'],
  [{ shardingKeys, sharedTable: [] }, 'Unrecognized key: "sharedTable"'],
  [{ shardingKeys: { projects: 1 } }, 'shardingKeys.projects: expected a column name'],
  [{ shardingKeys: { projects: {} } }, 'shardingKeys.projects: expected at least one column'],
  [{ shardingKeys, sharedTables: 'plans' }, 'sharedTables: expected array'],
  [{ shardingKeys, sharedTables: [''] }, 'sharedTables[0]: expected a name'],
  [{ shardingKeys, mode: 'off' }, 'mode: expected one of "enforce"|"report"'],
  [{ shardingKeys, onUnlistedTable: true }, 'onUnlistedTable: expected one of "throw"|"allow"'],
  [{ shardingKeys, enabled: false }, 'enabled: expected a function'],
  [{ shardingKeys, middleware: [null] }, 'middleware[0]: expected a function'],
  [{ shardingKeys, middleware: [() => {}] }, 'middleware[0]: expected a named function'],
  [{ shardingKeys, middleware: [twice, twice] }, 'middleware: expected distinct names'],
  [{ shardingKeys, limits: { depth: 0 } }, 'limits.depth: Too small'],
  [{ shardingKeys, '\u001b[2J': 1 }, '\\u{1b}[2J'],
])('names the option and what was expected: %j', (options, message) => {
  const error = { name: 'IsolationError', code: 'INVALID_CONFIG', message: expect.stringContaining(message) };
  expect(() => createIsolation(options)).toThrow(expect.objectContaining(error));
});

it('is not affected by later changes to the options', async () => {
  const options = { shardingKeys: { ...shardingKeys }, sharedTables: [] };
  const isolation = createIsolation(options);
  options.shardingKeys.projects = 'owner_id';
  options.sharedTables.push('forgotten');
  await isolation.ready;
  expect(withOrganization(1, () => isolation.rewrite('TABLE projects')).text).toContain('org_id');
  expect(() => isolation.rewrite('TABLE forgotten')).toThrow('"forgotten"');
});

it.each([
  [{ catalog: Promise.resolve() }, /catalog: expected a catalog, not a promise: await readCatalog\(\)\.$/],
  [{ trustedFunctions: ['total()'] }, /trustedFunctions\[0\]: expected a name without arguments/],
])('names the slip in %o', (options, message) => {
  expect(() => createIsolation({ shardingKeys: {}, ...options })).toThrow(message);
});
