// The queries that builders compose. Each runs as an organization, and must give what it gives unchanged
// on a database that holds only that organization's rows.

import Knex from 'knex';
import { createIsolation, withOrganization, withoutIsolation } from 'pg-data-isolation';
import { afterAll, expect, it } from 'vitest';
import { directKeys, keys } from '../../fixtures/keys';
import { connect } from '../../fixtures/orms/knex';
import { scratchDatabase } from '../support/database';

async function databaseOf(organization) {
  const { url, run } = await scratchDatabase();
  for (const table of ['users', 'projects', 'issues', 'comments'])
    await run(`DELETE FROM ${table} WHERE ${directKeys[table]} <> ${organization}`);
  return Knex({ client: 'pg', connection: url, pool: { min: 0, max: 1 } });
}

const isolated = connect(createIsolation(keys), (await scratchDatabase()).url, 2);
const alone = { 1: await databaseOf(1), 2: await databaseOf(2) };
afterAll(() => Promise.all([isolated, alone[1], alone[2]].map((db) => db.destroy())));

const prefixed = (table, columns) => columns.map((column) => `${table}.${column} as ${table}_${column}`);
const joined = (kind) => (db) =>
  db('projects')
    .modify((query) => query[kind]('issues', 'issues.project_id', 'projects.id'))
    .modify((query) => query[kind]('users', 'users.id', 'issues.author_id'))
    .select(
      ...prefixed('projects', ['id', 'name']),
      ...prefixed('issues', ['id', 'title']),
      ...prefixed('users', ['id', 'name']),
    )
    .orderBy(['projects_id', 'issues_id', 'users_id']);

const ofProject = (db) => db('issues').where('issues.project_id', db.ref('projects.id'));
const issueCount = (db) => ofProject(db).count();
const titles = (db) => db('issues').select('title').orderBy('id');

const STYLES = {
  async 'a union of three tables, paged, with its authors preloaded'(db) {
    const part = (table, author, text) =>
      db(table).select('id', db.raw('?::text as kind', [table]), `${author} as author_id`, `${text} as text`);
    const feed = () =>
      db.from(
        db
          .unionAll(
            [
              part('issues', 'author_id', 'title'),
              part('comments', 'author_id', 'body'),
              part('projects', 'owner_id', 'name'),
            ],
            true,
          )
          .as('feed'),
      );
    const page = await feed().orderBy(['id', 'kind']).offset(1).limit(5);
    const authors = await db('users')
      .whereIn(
        'id',
        page.map((row) => row.author_id),
      )
      .orderBy('id');
    return { page, authors, total: await feed().count() };
  },

  'inner joins with prefixed columns': joined('innerJoin'),
  'left joins with prefixed columns': joined('leftJoin'),
  'right joins with prefixed columns': joined('rightJoin'),
  'full joins with prefixed columns': joined('fullOuterJoin'),
  'a self-join with OR in its condition': (db) =>
    db('users')
      .leftJoin('users as other', (on) =>
        on.on('other.id', 'users.manager_id').orOn('other.manager_id', 'users.id'),
      )
      .select('users.name', 'other.name as other')
      .orderBy(['users.id', 'other.id']),

  'count, sum, average, variance and a string aggregate': (db) =>
    db('issues')
      .count({ count: '*' })
      .countDistinct({ authors: 'author_id' })
      .sum({ sum: 'weight' })
      .avg({ average: 'weight' })
      .select(db.raw("variance(weight), string_agg(title, ', ' ORDER BY id)")),
  'GROUP BY a primary key, with HAVING': (db) =>
    db('projects')
      .leftJoin('issues', 'issues.project_id', 'projects.id')
      .select('projects.*', db.raw("var_pop(weight), string_agg(title, ', ' ORDER BY title)"))
      .sum('weight')
      .groupBy('projects.id')
      .havingRaw('count(issues.id) < ?', [3])
      .orHaving(db.raw('avg(weight)'), '>', db('issues').avg('weight'))
      .orderBy('projects.id'),

  'derived attributes in the select list': (db) =>
    db('projects')
      .select('name', issueCount(db).as('issues'), ofProject(db).max('weight').as('heaviest'))
      .orderBy('id'),
  'a derived attribute in WHERE': (db) =>
    db('projects')
      .whereRaw('? = 0', [issueCount(db)])
      .orderBy('id'),
  'a derived attribute in ORDER BY': (db) =>
    db('projects').orderBy(ofProject(db).sum('weight'), 'desc').orderBy('id'),
  'a derived attribute that is built on another': (db) => {
    const comments = db('comments').where('issue_id', db.ref('issues.id')).count();
    return db('projects')
      .select(
        'name',
        ofProject(db)
          .select(db.raw('sum(?)', [comments]))
          .as('comments'),
      )
      .orderBy('id');
  },

  'OR at the top of a condition': (db) => titles(db).where('weight', '>', 4).orWhereNull('weight'),
  'a nested tree of AND, OR and NOT': (db) =>
    titles(db)
      .where((and) =>
        and.where('weight', '>=', 5).whereNot((or) => or.where('author_id', 2).orWhereNull('meta')),
      )
      .orWhereNot((and) => and.whereNotNull('weight').whereIn('project_id', [1, 2, 3])),
  'double negation over NULLs': (db) =>
    titles(db).whereNot((outer) =>
      outer.whereNot((inner) => inner.where('weight', '<>', 3).orWhere('author_id', 4)),
    ),
  'NOT IN a subquery that holds a NULL for only one organization': (db) =>
    db('users').whereNotIn('id', db('projects').select('owner_id')).orderBy('id'),
  'NOT EXISTS inside NOT': (db) =>
    db('projects')
      .whereNot((not) => not.whereNotExists(ofProject(db)).orWhere('archived', true))
      .orderBy('id'),

  'string expressions': (db) =>
    titles(db)
      .select(
        db.raw("upper(title) || '!' || substring(title from 2 for 3) as shout, trim(both 'A' from title)"),
      )
      .whereILike('title', '%L%')
      .orWhereRaw("position('FROM issues' in title) = ?", [1]),
  'date expressions': (db) => {
    const due = db.raw("date '2024-01-31' + weight * interval '1 day'");
    return titles(db)
      .select(db.raw('extract(month from ?) as month, date_trunc(?, ?)::text as week', [due, 'week', due]))
      .whereBetween(due, ['2024-02-04', '2024-12-31']);
  },
  'regular expressions': (db) =>
    titles(db)
      .select(db.raw('regexp_replace(title, ?, ?) as swapped', ['^(\\w+) (\\w+)', '\\2 \\1']))
      .where('title', '~*', '\\mON\\M|log')
      .orWhereRaw("title SIMILAR TO '%(plan|limit)'"),
  'CASE with a subquery in a branch': (db) =>
    db('projects')
      .select(
        db.raw("case when archived then 'archived' when ? > 1 then 'busy' else 'quiet' end", [
          issueCount(db),
        ]),
      )
      .orderBy('id'),
  'casts and JSON operators': (db) =>
    titles(db)
      .select(db.raw("cast(weight as text), (meta ->> 'p')::int as priority"))
      .whereRaw("meta \\? 'hot'")
      .orWhereJsonSupersetOf('meta', { p: 3 }),

  async 'keyset batches'(db) {
    const batches = [];
    for (let last = { project_id: 0, id: 0 }; last; last = batches.at(-1).at(-1)) {
      const after = db('issues').whereRaw('(project_id, id) > (?, ?)', [last.project_id, last.id]);
      batches.push(await after.orderBy(['project_id', 'id']).limit(2));
    }
    return batches;
  },
};

it.each(Object.entries(STYLES))('confines %s', async (_, query) => {
  const expected = [await query(alone[1]), await query(alone[2])];
  expect(await Promise.all([1, 2].map((id) => withOrganization(id, () => query(isolated))))).toEqual(
    expected,
  );
  // A query that no foreign row could change would prove nothing.
  const unfiltered = await withoutIsolation(() => query(isolated));
  expect(expected).not.toEqual([unfiltered, unfiltered]);
});
