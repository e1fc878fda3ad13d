import pg from 'pg';
import { createIsolation, readCatalog, withOrganization } from 'pg-data-isolation';
import { afterAll, describe, expect, it } from 'vitest';
import { keys } from '../../fixtures/keys';
import { readFixture, scratchDatabase } from '../support/database';

const { url } = await scratchDatabase(`${readFixture('schema.sql')};
  CREATE EXTENSION pgcrypto; CREATE EXTENSION pg_trgm;
  CREATE SCHEMA auth; CREATE TABLE auth.users (login text); INSERT INTO auth.users VALUES ('a');
  CREATE TABLE repositories (uid int PRIMARY KEY, path text UNIQUE, org_id int);
  CREATE TABLE branches (repository int, repository_path text, name text);
  INSERT INTO repositories VALUES (1, 'a', 1), (2, 'b', 2);
  INSERT INTO branches VALUES (1, 'b', 'by uid'), (2, 'a', 'by path')`);
const pool = new pg.Pool({ connectionString: url });
afterAll(() => pool.end());
const catalog = await readCatalog(pool);

/** The rows that organization 1 gets under these options, or the code of the refusal. */
async function outcome(options, text) {
  const isolation = createIsolation(options);
  await isolation.ready;
  try {
    const { rows } = await pool.query({
      ...withOrganization(1, () => isolation.rewrite(text)),
      rowMode: 'array',
    });
    return rows.flat();
  } catch (error) {
    return error.code;
  }
}

describe('names', () => {
  const invoices = (from) => `SELECT cents FROM ${from} ORDER BY id`;

  it('covers every schema with a bare entry', async () => {
    expect(await outcome({ shardingKeys: { invoices: 'tenant' } }, invoices('billing.invoices'))).toEqual([
      100, 250,
    ]);
  });

  it('prefers a key to a wildcard', async () => {
    const options = { shardingKeys: { invoices: 'tenant' }, sharedTables: ['billing.*', 'public.*'] };
    expect(await outcome(options, invoices('billing.invoices'))).toEqual([100, 250]);
    expect(await outcome(options, 'SELECT count(*) FROM public.plans')).toEqual(['4']);
  });

  it('leaves a namesake without the key column to the other entries', async () => {
    const options = { shardingKeys: { users: 'org_id' }, catalog };
    const text = 'SELECT login, count(*) FROM auth.users a, users GROUP BY 1';
    expect(await outcome(options, text)).toBe('UNLISTED_TABLE');
    expect(await outcome({ ...options, sharedTables: ['auth.*'] }, text)).toEqual(['a', '4']);
  });

  it('refuses a bare name whose entries disagree', async () => {
    const options = { shardingKeys: { 'billing.plans': 'tenant' }, sharedTables: ['public.plans'] };
    expect(await outcome(options, 'SELECT * FROM plans')).toBe('UNSUPPORTED_STATEMENT');
  });

  it('refuses an unlisted table unless told to allow it, and still confines the others', async () => {
    const text = 'SELECT count(*) FROM forgotten, projects';
    expect(await outcome(keys, text)).toBe('UNLISTED_TABLE');
    expect(await outcome({ ...keys, onUnlistedTable: 'allow' }, text)).toEqual(['3']);
  });
});

describe('parents', () => {
  const branches = (key, more = {}) =>
    outcome(
      { shardingKeys: { repositories: 'org_id', branches: key }, ...more },
      'SELECT name FROM branches',
    );

  it("joins on the parent's primary key in the catalog", async () => {
    expect(await branches({ repository: 'repositories' }, { catalog })).toEqual(['by uid']);
  });

  it('joins on a column that is spelled out', async () => {
    expect(await branches({ repository_path: { table: 'repositories', column: 'path' } })).toEqual([
      'by path',
    ]);
  });

  it('compares a column that points at organizationTable directly', async () => {
    expect(await branches({ repository: 'teams' }, { organizationTable: 'teams' })).toEqual(['by uid']);
  });

  it.each([
    [{ shardingKeys: { a: { b_id: 'b' }, b: { a_id: 'a' } } }, /cycle: "a" → "b" → "a"/],
    [{ shardingKeys: { a: { b_id: 'b' } } }, /"b", which is not in shardingKeys/],
    [{ shardingKeys: { a: 'k' }, sharedTables: ['a'] }, /in both/],
    [{ shardingKeys: {}, sharedRows: ['a'] }, /sharedRows names "a"/],
    [{ shardingKeys: { projects: 'orgid' }, catalog }, /Did you mean "org_id"/],
  ])('rejects the map %# at start-up', (options, message) => {
    expect(() => createIsolation(options)).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringMatching(message) }),
    );
  });
});

describe('functions', () => {
  it('runs those of ordinary extensions', async () => {
    const text = `SELECT length(digest(name, 'sha1')) FROM projects WHERE name % 'Acme web' AND id = 1`;
    expect(await outcome({ ...keys, catalog }, text)).toEqual([20]);
  });

  it('runs a trusted function, unfiltered', async () => {
    const text = 'SELECT count(*) FROM every_title()';
    expect(await outcome({ ...keys, catalog }, text)).toBe('UNSUPPORTED_STATEMENT');
    expect(await outcome({ ...keys, catalog, trustedFunctions: ['every_title'] }, text)).toEqual(['7']);
  });

  it.each(['made_later()', `billing.lower('a')`])('refuses %s, which the catalog lacks', async (call) => {
    expect(await outcome({ ...keys, catalog }, `SELECT ${call}`)).toBe('UNSUPPORTED_STATEMENT');
  });
});
