import pg from 'pg';
import { createIsolation } from 'pg-data-isolation';
import pgPromise from 'pg-promise';
import QueryStream from 'pg-query-stream';
import { expect, it, onTestFinished } from 'vitest';
import { connect } from '../../fixtures/orms/pg-promise';
import { keys, ormDatabase } from './database';
import { acme, describeOrm, names, tanuki } from './scenario';

const database = await ormDatabase();

function operations({ pgp, db, uninstall }) {
  const { insert, ColumnSet } = pgp.helpers;
  const create = (t, table, row) => t.one(`${insert(row, null, table)} RETURNING id`, [], ({ id }) => id);
  const affected = (text, values) => db.result(text, values, ({ rowCount }) => rowCount);
  return {
    create: ({ name, orgId }) => create(db, 'projects', orgId ? { name, org_id: orgId } : { name }),
    createTree: (name, title, filename) =>
      db.tx(async (t) => {
        const issue_id = await create(t, 'issues', {
          title,
          project_id: await create(t, 'projects', { name }),
        });
        await create(t, 'attachments', { filename, issue_id });
      }),
    find: (id) => db.oneOrNone('SELECT * FROM projects WHERE id = ${id}', { id }),
    trees: {
      task: () =>
        db.task(async (t) => {
          const projects = await t.any('SELECT * FROM projects');
          for (const project of projects) {
            project.issues = await t.any('SELECT * FROM issues WHERE project_id = ${id}', project);
            for (const issue of project.issues)
              issue.attachments = await t.any('SELECT * FROM attachments WHERE issue_id = ${id}', issue);
          }
          return projects;
        }),
    },
    async page(range) {
      const [page, [{ count }]] = await db.multi(
        'SELECT * FROM issues ORDER BY id OFFSET ${offset} LIMIT ${limit}; SELECT count(*) FROM issues',
        range,
      );
      return [page, count];
    },
    totals: () =>
      db.any(
        'SELECT project_id AS project, count(*), sum(weight) AS weight FROM issues GROUP BY 1 ORDER BY 1',
      ),
    insertMany: (issues) =>
      db.none(insert(issues, new ColumnSet(['title', { name: 'weight', def: null }]), 'issues')),
    capWeights: (weight) => affected('UPDATE issues SET weight = $1 WHERE weight > $1', [weight]),
    deleteIssuesOf: (id) => affected('DELETE FROM issues WHERE project_id IN ($1:csv)', [[id]]),
    upsert: (slug) =>
      db.any(
        `${insert(slug, null, 'slugs')} ON CONFLICT (slug) DO UPDATE SET label = excluded.label RETURNING *`,
      ),
    transaction: (name, check) =>
      db.tx(async (t) => {
        await t.tx((nested) => create(nested, 'projects', { name }));
        await check(await t.any('SELECT * FROM projects ORDER BY id'));
      }),
    raw: (id) =>
      db.any({ name: 'from', text: 'SELECT name FROM projects WHERE id >= $1 ORDER BY id', values: [id] }),
    stream: (each) =>
      db.stream(new QueryStream('SELECT id FROM issues ORDER BY id', [], { batchSize: 2 }), (stream) =>
        stream.on('data', ({ id }) => each(id)),
      ),
    migrate: () => db.none('CREATE TABLE milestones (org_id bigint)'),
    close: () => db.$pool.end().then(uninstall),
  };
}

function extras(orm) {
  it('updates several rows from a list of values, and skips the foreign one', async () => {
    const { pgp, db } = orm();
    const rows = [1, 2].map((id) => ({ id, name: 'renamed' }));
    await acme(() => db.none(`${pgp.helpers.update(rows, ['?id', 'name'], 'projects')} WHERE v.id = t.id`));
    expect(await database.changes()).toEqual(['+projects 1 renamed', '-projects 1 Acme web']);
  });

  it('isolates a connection that is made outside the pool', async () => {
    const direct = await acme(() => orm().db.connect({ direct: true }));
    const projects = await tanuki(() => direct.any('SELECT name FROM projects ORDER BY id')).finally(
      direct.done,
    );
    expect(names(projects)).toEqual(['Tanuki lab', 'Tanuki ops']);
  });
}

it('is not reached by install(pg) when it has a copy of pg of its own', async () => {
  const pgp = pgPromise();
  expect(pgp.pg.Client).not.toBe(pg.Client);
  onTestFinished(createIsolation(keys).install(pg));
  const db = pgp(database.url);
  const projects = await acme(() => db.any('SELECT name FROM projects')).finally(() => db.$pool.end());
  expect(names(projects)).toContain('Tanuki lab');
});

describeOrm(database, { open: connect, operations, extras, streams: true, ownsPg: true });
