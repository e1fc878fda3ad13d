// Each spec pins a heading of docs/limits.md. If one fails, the library does more than the docs say.

import pg from 'pg';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import { afterAll, expect, it } from 'vitest';
import { keys } from '../fixtures/keys';
import { readFixture, scratchDatabase } from './support/database';

const { url, run } = await scratchDatabase(`${readFixture('schema.sql')};
  ALTER TABLE comments ADD FOREIGN KEY (author_id) REFERENCES users ON DELETE CASCADE;
  CREATE FUNCTION count_hits() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE slugs SET hits = 100; RETURN NEW; END';
  CREATE TRIGGER count_hits AFTER INSERT ON marks EXECUTE FUNCTION count_hits();
  CREATE RULE rename AS ON DELETE TO marks DO ALSO UPDATE slugs SET label = 'ruled';
  CREATE VIEW counted AS SELECT org_id, count(*) OVER () FROM projects;
  CREATE TABLE labels (id int, org_id int);
  INSERT INTO labels VALUES (1, NULL)`);
const options = {
  ...keys,
  shardingKeys: { ...keys.shardingKeys, labels: 'org_id', counted: 'org_id' },
  sharedRows: ['labels'],
};
const pool = createIsolation(options).wrap(new pg.Pool({ connectionString: url }));
afterAll(() => pool.end());
const asAcme = (text) => withOrganization(1, () => pool.query(text));

it('unique checks see hidden rows', async () => {
  const insert = `INSERT INTO slugs (slug) VALUES ('taken')`;
  await expect(asAcme(insert)).rejects.toMatchObject({ code: '23505' });
  expect((await asAcme(`${insert} ON CONFLICT DO NOTHING`)).rowCount).toBe(0);
});

it('foreign-key checks see hidden rows', async () => {
  expect((await asAcme('SELECT FROM users WHERE id = 3')).rowCount).toBe(0);
  expect((await asAcme('INSERT INTO comments (id, author_id) VALUES (50, 3)')).rowCount).toBe(1);
});

it('an expression may be evaluated on a hidden row, and raise', async () => {
  // Only a hidden attachment has the id 2.
  await expect(asAcme('SELECT FROM attachments WHERE 1 / (id - 2) = 1')).rejects.toMatchObject({
    code: '22012',
  });
});

it('triggers and rules run unfiltered', async () => {
  await asAcme('INSERT INTO marks DEFAULT VALUES');
  await asAcme('DELETE FROM marks');
  expect((await run('SELECT hits, label FROM slugs WHERE org_id = 2')).rows).toEqual([
    { hits: 100, label: 'ruled' },
  ]);
});

it('cascades run unfiltered', async () => {
  await run('INSERT INTO comments (id, org_id, author_id) VALUES (51, 2, 5)');
  await asAcme('DELETE FROM users WHERE id = 5');
  expect((await run('SELECT FROM comments WHERE id = 51')).rowCount).toBe(0);
});

it('without a catalog, function bodies run unfiltered', async () => {
  expect((await asAcme('SELECT * FROM every_title()')).rows).toContainEqual({ every_title: 'Tanuki plan' });
});

it('a shared entry without a schema covers its namesakes', async () => {
  await run('CREATE VIEW billing.plans AS SELECT name FROM projects');
  expect((await asAcme('SELECT FROM billing.plans')).rowCount).toBe(5);
});

it('a view with a key sees every row inside', async () => {
  expect((await asAcme('SELECT DISTINCT count FROM counted')).rows).toEqual([{ count: '5' }]);
});

it("a new parent adopts the orphans of another organization's deleted one", async () => {
  await run('DELETE FROM issues WHERE id = 1');
  await asAcme(`INSERT INTO issues (id, title) VALUES (1, 'a')`);
  expect((await asAcme('SELECT filename FROM attachments')).rows).toContainEqual({ filename: 'Tanuki.png' });
});

it('writes pass over shared rows in silence', async () => {
  expect((await asAcme('SELECT FROM labels')).rowCount).toBe(1);
  expect((await asAcme('DELETE FROM labels')).rowCount).toBe(0);
});

it('statistics count every organization', async () => {
  await run('ANALYZE projects');
  expect((await asAcme(`SELECT reltuples FROM pg_class WHERE relname = 'projects'`)).rows).toEqual([
    { reltuples: 5 },
  ]);
});

it('a connection that is not wrapped is not isolated', async () => {
  expect((await withOrganization(1, () => run('SELECT FROM projects'))).rowCount).toBe(5);
});

it('a cache above the driver answers without it', async () => {
  let cached;
  const projects = () => (cached ??= pool.query('SELECT name FROM projects'));
  await withOrganization(2, projects);
  expect((await withOrganization(1, projects)).rows).toContainEqual({ name: 'Tanuki lab' });
});
