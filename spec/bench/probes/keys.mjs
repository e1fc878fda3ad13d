// The server's time for each way of writing a filter through a parent.

import assert from 'node:assert/strict';
import pg from 'pg';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import { answer, interleave } from './probe.mjs';

const isolation = createIsolation({
  shardingKeys: {
    issues: 'org_id',
    projects: 'org_id',
    attachments: { issue_id: 'issues' },
    snippets: { org_id: 'organizations', project_id: 'projects' },
  },
});
await isolation.ready;

const TABLES = {
  attachments: { column: 'issue_id', parents: 'SELECT id FROM issues WHERE org_id = $1', direct: '' },
  snippets: {
    column: 'project_id',
    parents: 'SELECT id FROM projects WHERE org_id = $1',
    direct: 'org_id = $1 OR ',
  },
};

answer(async ({ url, table, organization, rounds }) => {
  const client = new pg.Client(url);
  await client.connect();
  const { column, parents, direct } = TABLES[table];
  const filtered = (filter) => (query) => ({ text: query(`(${direct}${filter})`), values: [organization] });
  const forms = {
    sent: (query) => withOrganization(organization, () => isolation.rewrite(query('true'))),
    in: filtered(`${column} IN (${parents})`),
    array: filtered(`${column} = ANY(ARRAY(${parents}))`),
  };
  const own = await client.query(`SELECT id FROM ${table} WHERE ${column} IN (${parents}) LIMIT 1`, [
    organization,
  ]);
  const queries = {
    lookup: (filter) => `SELECT * FROM ${table} WHERE ${filter} AND id = ${own.rows[0].id}`,
    page: (filter) => `SELECT * FROM ${table} WHERE ${filter} ORDER BY id DESC LIMIT 20`,
    count: (filter) => `SELECT count(*) FROM ${table} WHERE ${filter}`,
  };

  const results = {};
  for (const [name, query] of Object.entries(queries)) {
    const expected = (await client.query(forms.in(query))).rows;
    const cases = {};
    for (const [form, write] of Object.entries(forms)) {
      const { text, values } = write(query);
      assert.deepEqual((await client.query(text, values)).rows, expected);
      cases[form] = async () => {
        const { rows } = await client.query(`EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) ${text}`, values);
        const [plan] = rows[0]['QUERY PLAN'];
        return 1000 * (plan['Planning Time'] + plan['Execution Time']);
      };
    }
    results[name] = await interleave(cases, { rounds, warmUp: 0 });
  }
  await client.end();
  return results;
});
