// The strategy 'rewrite+rls' on the wire. `seen()` runs dynamic SQL, so only the role confines it.

import { text as readText } from 'node:stream/consumers';
import { to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import {
  createIsolation,
  readCatalog,
  withOrganization,
  withOrganizations,
  withoutIsolation,
} from 'pg-data-isolation';
import { describe, expect, it, onTestFinished } from 'vitest';
import { scratchDatabase } from '../../support/database';
import { startPgBouncer } from '../../support/pgbouncer';
import { findProgram } from '../../support/processes';
import { applyPolicies, scratchRole } from '../../support/policies';
import { connectPlain } from '../../support/subject';
import { connections, ids, idsAs, newest, refusal, versions } from './harness';

const [rlsRole, restricted] = [scratchRole(), scratchRole()];
const { url, run } = await scratchDatabase(`
  CREATE ROLE ${restricted};
  CREATE TABLE notes (id int PRIMARY KEY, org_id int, n int DEFAULT 0); INSERT INTO notes VALUES (1, 1), (2, 2), (3, 1), (4, 3);
  CREATE FUNCTION seen() RETURNS TABLE (id int) LANGUAGE plpgsql AS $$ BEGIN RETURN QUERY EXECUTE 'SELECT id FROM notes ORDER BY 1'; END $$;
  CREATE TABLE plans (name text);
  CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE notes SET n = n + 1; RETURN NULL; END $$;
  CREATE TRIGGER touch AFTER INSERT ON plans FOR EACH ROW WHEN (NEW.name = 'loud') EXECUTE FUNCTION touch();
  CREATE FUNCTION counted() RETURNS bigint RETURN (SELECT count(*) FROM notes)`);
const options = {
  shardingKeys: { notes: 'org_id' },
  sharedTables: ['plans'],
  strategy: 'rewrite+rls',
  rlsRole,
};
await applyPolicies(url, options);

async function catalogOf(database) {
  const client = await connectPlain(database);
  return readCatalog(client).finally(() => client.end());
}
const catalog = await catalogOf(url);

const SEEN = 'SELECT id FROM seen()';
const ALL = [1, 2, 3, 4];
const open = (pg = newest, more = {}, database = url) =>
  connections(database, createIsolation({ ...options, catalog, ...more }).driver(pg));
const bypass = (client, text = SEEN) => withoutIsolation(() => client.query(text));
const as = (organization, client, ...args) => withOrganization(organization, () => client.query(...args));
const whoAmI = async (client) => (await bypass(client, 'SELECT current_user AS name')).rows[0].name;

describe.each(versions)('with pg $version', ({ pg }) => {
  it('confines both protocols, and named statements for each organization in turn', async () => {
    const client = await open(pg).client();
    for (const [organization, own] of [
      [1, [1, 3]],
      [2, [2]],
      [1, [1, 3]],
    ]) {
      expect(await idsAs(organization, client, SEEN)).toEqual(own);
      expect(await idsAs(organization, client, `${SEEN} WHERE id > $1`, [0])).toEqual(own);
      expect(await idsAs(organization, client, { name: 'seen', text: SEEN })).toEqual(own);
    }
    expect(ids(await withOrganizations([2, 3], () => client.query(SEEN)))).toEqual([2, 4]);
  });

  it('lets a patch of the pool from after install await the answer', async () => {
    const isolation = createIsolation({ ...options, catalog });
    onTestFinished(isolation.install(pg));
    await isolation.ready;
    const prototype = Object.getPrototypeOf(pg.Pool.prototype);
    const { query } = prototype;
    const counts = [];
    prototype.query = async function (...args) {
      const result = await query.apply(this, args);
      counts.push(result?.rowCount);
      return result;
    };
    onTestFinished(() => void (prototype.query = query));
    expect(await idsAs(1, connections(url, pg).pool(), SEEN)).toEqual([1, 3]);
    expect(counts).toEqual([2]);
  });

  it("gives the caller's own results and row counts", async () => {
    const client = await open(pg).client();
    expect(await as(1, client, 'UPDATE notes SET n = $1', [0])).toMatchObject({
      command: 'UPDATE',
      rowCount: 2,
      rows: [],
      fields: [],
    });
    const results = await as(2, client, `BEGIN; ${SEEN}; COMMIT; ${SEEN}`);
    expect(results.map(({ command, rows }) => [command, ids(rows)])).toEqual([
      ['BEGIN', []],
      ['SELECT', [2]],
      ['COMMIT', []],
      ['SELECT', [2]],
    ]);
  });

  it("gives the caller's own error positions", async () => {
    const client = await open(pg).client();
    for (const [text, values] of [
      ['SELECT nope FROM notes'],
      [`SELECT 'é😀' FROM notes; COMMIT; SELECT nope`],
      ['SELECT $1::int FROM notes ORDER BY nope', [1]],
    ]) {
      const position = String(Array.from(text.slice(0, text.indexOf('nope'))).length + 1);
      await expect(as(1, client, text, values)).rejects.toMatchObject({ code: '42703', position });
    }
  });

  it('prepares a named statement again after it failed to parse', async () => {
    const client = await open(pg).client();
    const named = { name: 'broken', text: 'SELECT nope FROM seen()' };
    for (let round = 0; round < 2; round++)
      await expect(as(1, client, named)).rejects.toMatchObject({ code: '42703' });
  });
});

it('confines cursors, streams and COPY', async () => {
  const client = await open().client();
  const cursor = withOrganization(1, () => client.query(new Cursor('SELECT seen() AS id')));
  expect([ids(await cursor.read(1)), ids(await cursor.read(5))]).toEqual([[1], [3]]);
  await cursor.close();
  const stream = withOrganization(2, () => client.query(new QueryStream(SEEN, [], { batchSize: 1 })));
  expect(ids(await stream.toArray())).toEqual([2]);
  expect(await readText(withOrganization(3, () => client.query(copyTo(`COPY (${SEEN}) TO STDOUT`))))).toBe(
    '4\n',
  );
  expect(ids(await bypass(client))).toEqual(ALL);
});

it('confines statements that are prepared for it', async () => {
  const client = await open(newest, { prepare: true }).client();
  for (let round = 0; round < 12; round++)
    expect(await idsAs(round % 2 ? 2 : 3, client, `${SEEN} WHERE id > $1`, [0])).toEqual([round % 2 ? 2 : 4]);
  expect(
    (await bypass(client, `SELECT FROM pg_prepared_statements WHERE statement LIKE '%seen%'`)).rowCount,
  ).toBeGreaterThan(0);
});

it('plans its own SELECT once, and again when the application deallocates it', async () => {
  const client = await open().client();
  const lookup = () => idsAs(2, client, `${SEEN} WHERE id > $1`, [0]);
  for (let round = 0; round < 8; round++) await lookup();
  const { rows } = await bypass(client, 'SELECT generic_plans > 0 AS is_kept FROM pg_prepared_statements');
  expect(rows).toEqual([{ is_kept: true }]);
  for (const text of ['DISCARD ALL', 'PREPARE other AS SELECT; DEALLOCATE other', 'DEALLOCATE ALL']) {
    await bypass(client, text);
    expect(await lookup()).toEqual([2]);
  }
});

it.skipIf(!findProgram('pgbouncer'))(
  'keeps clients apart on one connection of PgBouncer in transaction mode',
  async () => {
    const bouncer = await startPgBouncer(url);
    onTestFinished(bouncer.stop);
    const { client } = open(newest, {}, bouncer.urlOf('single'));
    const [first, second, third] = await Promise.all([client(), client(), client()]);
    for (let round = 0; round < 5; round++) {
      const answers = await Promise.all([
        idsAs(1, first, `${SEEN} WHERE id > $1`, [0]),
        bypass(third).then(ids),
        idsAs(2, second, SEEN),
        idsAs(3, second, `${SEEN} WHERE id > $1`, [0]),
        bypass(third).then(ids),
      ]);
      expect(answers).toEqual([[1, 3], ALL, [2], [4], ALL]);
    }
    expect((await bypass(third, 'SELECT FROM pg_prepared_statements')).rowCount).toBe(0);
    await Promise.all([first.end(), second.end(), third.end()]);
  },
);

it('takes one round trip for a statement, and no transaction', async () => {
  const client = await open().client();
  await idsAs(1, client, `${SEEN} WHERE id > $1`, [0]);
  const answers = [];
  client.connection.on('readyForQuery', ({ status }) => answers.push(status));
  await idsAs(1, client, SEEN);
  await idsAs(1, client, `${SEEN} WHERE id > $1`, [0]);
  expect(answers).toEqual(['I', 'I']);
});

it('leaves nothing on the session, whether a statement succeeds or fails', async () => {
  const client = await open().client();
  const state = `SELECT current_user, current_setting('search_path') AS path, concat(${['organizations', 'mode', 'previous_role'].map((name) => `current_setting('pg_data_isolation.${name}', true)`)}) AS ours`;
  const before = (await bypass(client, state)).rows;
  await idsAs(1, client, SEEN);
  await expect(as(1, client, 'SELECT 1 / $1', [0])).rejects.toMatchObject({ code: '22012' });
  await as(1, client, `BEGIN; ${SEEN}; COMMIT`);
  expect((await bypass(client, state)).rows).toEqual(before);
});

it('keeps each statement of a pipeline to its own scope, in a transaction too', async () => {
  const client = await open().client({ pipeline: true });
  const round = () => [
    idsAs(1, client, `${SEEN} WHERE id > $1`, [0]),
    bypass(client).then(ids),
    idsAs(2, client, SEEN),
    bypass(client).then(ids),
  ];
  const control = (text) => as(1, client, text).then(ids);
  const one = [[1, 3], ALL, [2], ALL];
  expect(
    await Promise.all([...round(), control('BEGIN'), ...round(), control('COMMIT'), ...round()]),
  ).toEqual([...one, [], ...one, [], ...one]);
});

it('with no organization, fails where a keyed table is reached, and only there', async () => {
  const client = await open().client();
  for (const text of [SEEN, 'SELECT counted()', `INSERT INTO plans VALUES ('loud')`])
    await expect(client.query(text)).rejects.toMatchObject(refusal('NO_ORGANIZATION'));
  expect((await client.query(`INSERT INTO plans VALUES ('quiet')`)).rowCount).toBe(1);
});

it('lets a bypass lock a table that the role may not', async () => {
  await run('CREATE TABLE migrations ()');
  const client = await open().client();
  await as(1, client, `BEGIN; ${SEEN}`);
  await expect(bypass(client, 'LOCK migrations')).resolves.toMatchObject({ command: 'LOCK' });
});

it('keeps the schema that "$user" stands for', async () => {
  const client = await open().client();
  await bypass(
    client,
    `BEGIN; CREATE SCHEMA AUTHORIZATION current_user; GRANT USAGE ON SCHEMA ${await whoAmI(client)} TO ${rlsRole}`,
  );
  const { rows } = await as(1, client, 'SELECT current_schema AS name');
  expect(rows[0].name).toBe(await whoAmI(client));
});

describe("beside the application's own SET ROLE", () => {
  it('does not trade a role with fewer rights for its own', async () => {
    const client = await open().client();
    await as(1, client, `BEGIN; ${SEEN}; SET LOCAL ROLE ${restricted}`);
    await expect(as(1, client, SEEN)).rejects.toMatchObject({
      ...refusal('INVALID_CONFIG'),
      message: expect.stringContaining(`as ${restricted}:`),
    });
  });

  it('gives back the role that was set last', async () => {
    const client = await open().client();
    const login = await whoAmI(client);
    await as(1, client, `BEGIN; SAVEPOINT s; SET LOCAL ROLE ${rlsRole}_access; ${SEEN}`);
    expect(await whoAmI(client)).toBe(`${rlsRole}_access`);
    await as(1, client, `ROLLBACK TO s; ${SEEN}`);
    expect(await whoAmI(client)).toBe(login);
    await as(1, client, `${SEEN}; SET LOCAL ROLE ${restricted}`);
    expect(await whoAmI(client)).toBe(restricted);
  });
});

const deferring = await scratchDatabase(`
    CREATE TABLE notes (id int PRIMARY KEY, org_id int, n int DEFAULT 0); INSERT INTO notes VALUES (1, 1), (2, 2);
    CREATE TABLE plans (name text);
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE notes SET n = n + 1; RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER touch AFTER INSERT ON plans INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION touch()`);
await applyPolicies(deferring.url, options);
const settings = { catalog: await catalogOf(deferring.url) };

describe('what is left to COMMIT', () => {
  const INSERT = `INSERT INTO plans VALUES ('a')`;

  it.each([
    [
      'another organization',
      (client) => as(2, client, 'SELECT FROM notes').then(() => as(2, client, 'COMMIT')),
    ],
    ['a bypass', (client) => bypass(client, 'SELECT FROM notes; COMMIT')],
    [
      'no scope, after RESET ROLE',
      (client) => client.query('RESET ROLE').then(() => client.query({ text: 'END', name: 'end' })),
    ],
  ])('runs as the organization that left it, though %s commits', async (_, commit) => {
    await deferring.run('UPDATE notes SET n = 0');
    const client = await open(newest, settings, deferring.url).client();
    await as(1, client, `BEGIN; ${INSERT}`);
    await commit(client);
    expect((await deferring.run('SELECT n FROM notes ORDER BY id')).rows).toEqual([{ n: 1 }, { n: 0 }]);
  });

  it('cannot be left by two organizations, unless the first was rolled back', async () => {
    const client = await open(newest, settings, deferring.url).client();
    await as(1, client, `BEGIN; SAVEPOINT s; ${INSERT}`);
    await expect(as(2, client, INSERT)).rejects.toMatchObject(refusal('UNSUPPORTED_STATEMENT'));
    await client.query('ROLLBACK TO s');
    expect((await as(2, client, INSERT)).rowCount).toBe(1);
  });

  it('does not keep a failed transaction from ending', async () => {
    const client = await open(newest, settings, deferring.url).client();
    await expect(as(1, client, `BEGIN; ${INSERT}; SELECT 1 / 0`)).rejects.toMatchObject({ code: '22012' });
    expect((await as(1, client, 'COMMIT')).command).toBe('ROLLBACK');
  });

  it('includes the rest of a held cursor', async () => {
    const client = await open().client();
    await as(1, client, `BEGIN; DECLARE held CURSOR WITH HOLD FOR ${SEEN}`);
    await bypass(client, 'SELECT; COMMIT');
    expect(await idsAs(1, client, 'FETCH ALL held')).toEqual([1, 3]);
  });
});
