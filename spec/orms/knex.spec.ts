import Knex from 'knex';
import pg from 'pg';
import { createIsolation } from 'pg-data-isolation';
import { expect, it, onTestFinished } from 'vitest';
import { connect, Issue, Project } from '../../fixtures/orms/knex';
import { keys, ormDatabase } from './database';
import { acme, describeOrm, tanuki } from './scenario';

const database = await ormDatabase();

const migrationSource = {
  getMigrations: async () => ['milestones'],
  getMigrationName: (name) => name,
  getMigration: async (name) => ({
    up: (knex) => knex.schema.createTable(name, (table) => table.bigint('org_id')),
    down: (knex) => knex.schema.dropTable(name),
  }),
};

const operations = (knex) => ({
  create: async ({ name, orgId }) => (await Project.query().insert({ name, org_id: orgId })).id,
  createTree: (name, title, filename) =>
    Project.query().insertGraph({ name, issues: [{ title, attachments: [{ filename }] }] }),
  find: (id) => Project.query().findById(id),
  trees: {
    fetched: () => Project.query().withGraphFetched('issues.attachments'),
    joined: () => Project.query().withGraphJoined('issues.attachments'),
  },
  async page({ offset, limit }) {
    const { results, total } = await Issue.query()
      .orderBy('id')
      .range(offset, offset + limit - 1);
    return [results, total];
  },
  totals: () =>
    knex('issues').select('project_id as project').count().sum('weight as weight').groupBy(1).orderBy(1),
  insertMany: (issues) => knex.batchInsert('issues', issues),
  capWeights: (weight) => Issue.query().patch({ weight }).where('weight', '>', weight),
  deleteIssuesOf: (id) => Project.relatedQuery('issues').for(id).delete(),
  upsert: (slug) => knex('slugs').insert(slug).onConflict('slug').merge().returning('*'),
  transaction: (name, check) =>
    Project.transaction(async (trx) => {
      await trx('projects').insert({ name });
      await check(await Project.query(trx).orderBy('id').forShare());
    }),
  raw: async (id) => (await knex.raw('SELECT name FROM projects WHERE id >= ? ORDER BY id', [id])).rows,
  async stream(each) {
    for await (const { id } of knex('issues').orderBy('id').stream({ batchSize: 2 })) each(id);
  },
  async migrate() {
    await knex.schema.createSchemaIfNotExists('history');
    await knex.migrate.latest({ migrationSource, schemaName: 'history' });
  },
  close: () => knex.destroy(),
});

function extras(knex) {
  it('upserts a graph without deleting the foreign rows that point into it', async () => {
    await acme(() =>
      Project.query().upsertGraph({ id: 1, issues: [{ id: 2, weight: 9 }, { title: 'new' }] }),
    );
    expect(await database.changes()).toEqual([
      '+issues 1 Acme login 9',
      '+issues 1 new',
      '-issues 1 Acme login 3',
      '-issues 1 Acme signup 5',
    ]);
  });

  it('keeps the scope of each statement in a transaction that organizations share', async () => {
    await knex().transaction((trx) =>
      Promise.all([acme, tanuki].map((within) => within(() => trx('projects').insert({ name: 'new' })))),
    );
    expect(await database.changes()).toEqual(['+projects 1 new', '+projects 2 new']);
  });

  it('cancels a query that times out', async () => {
    const slow = knex()('projects').select(knex().raw('pg_sleep(60)')).timeout(20, { cancel: true });
    await expect(acme(() => slow)).rejects.toThrow(
      'Defined query timeout of 20ms exceeded when running query.',
    );
  });

  it('inserts rows of which only some name the key', async () => {
    await acme(() => knex()('projects').insert([{ name: 'a', org_id: 1 }, { name: 'b' }]));
    expect(await database.changes()).toEqual(['+projects 1 a', '+projects 1 b']);
  });
}

it('sends NULL for an omitted key under useNullAsDefault, which is refused', async () => {
  const knex = Knex({ client: 'pg', connection: database.url, useNullAsDefault: true });
  onTestFinished(createIsolation(keys).install(pg));
  const mixed = acme(() => knex('projects').insert([{ name: 'a', org_id: 1 }, { name: 'b' }]));
  await expect(mixed.finally(() => knex.destroy())).rejects.toMatchObject({
    code: 'CROSS_ORGANIZATION_WRITE',
  });
});

describeOrm(database, { open: connect, operations, extras, streams: true });
