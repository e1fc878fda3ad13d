// One way of confining pg to an organization. Each has a process to itself, since AsyncLocalStorage
// slows every promise in a process from its first use on.

import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import pg from 'pg';
import { checkRows, load, ownRow, POOL_SIZE } from './load.mjs';
import { answer, setup, shardingKeys } from './probe.mjs';

const PAGE =
  'SELECT i.id, i.org_id, i.title, p.name AS project, u.name AS author FROM issues i ' +
  'JOIN projects p ON p.id = i.project_id LEFT JOIN users u ON u.id = i.author_id';

const lookupIn = (table) => ({
  bare: `SELECT *, id % 100 + 1 AS org_id FROM ${table} WHERE id = $1`,
  values: (organization) => [ownRow(organization, 200_000)],
  rows: 1,
});

const WORKLOADS = {
  lookup: {
    bare: 'SELECT * FROM issues WHERE id = $1',
    filtered: 'SELECT * FROM issues WHERE id = $1 AND org_id = $2',
    values: (organization) => [ownRow(organization, 1_000_000)],
    rows: 1,
  },
  page: {
    bare: `${PAGE} WHERE i.project_id = $1 ORDER BY i.id DESC LIMIT 20`,
    filtered: `${PAGE} AND u.org_id = $2 WHERE i.project_id = $1 AND i.org_id = $2 AND p.org_id = $2 ORDER BY i.id DESC LIMIT 20`,
    values: (organization) => [ownRow(organization, 1000)],
    rows: 20,
  },
  insert: {
    bare: 'INSERT INTO comments (issue_id, body) VALUES ($1, $2) RETURNING id, org_id',
    filtered: 'INSERT INTO comments (issue_id, body, org_id) VALUES ($1, $2, $3) RETURNING id, org_id',
    values: (organization) => [ownRow(organization, 1_000_000), 'Looks good.'],
    rows: 1,
    // A policy only checks the key. Something still has to supply it.
    needsKey: true,
  },
  oneParent: lookupIn('files'),
  threeParents: lookupIn('previews'),
  membership: lookupIn('people'),
  references: {
    bare: 'INSERT INTO mentions (issue_id, project_id, user_id) VALUES ($1, $2, $3) RETURNING id, org_id',
    values: (organization) => [1_000_000, 1000, 5000].map((rows) => ownRow(organization, rows)),
    rows: 1,
  },
};

for (const [name, workload] of Object.entries(WORKLOADS)) workload.name = name;

function poolOf(username, options) {
  const connectionString = Object.assign(new URL(setup.url), { username }).href;
  return new pg.Pool({ connectionString, max: POOL_SIZE, idleTimeoutMillis: 0, ...options });
}

async function send(target, workload, organization, withKey) {
  const values = workload.values(organization);
  if (withKey) values.push(organization);
  const text = withKey ? workload.filtered : workload.bare;
  const { rows } = await target.query(setup.named ? { name: workload.name, text } : text, values);
  checkRows(rows, workload.rows, organization);
}

function byHand({ storage }) {
  const pool = poolOf('application');
  if (!storage) return (workload, organization) => send(pool, workload, organization, true);
  const store = new AsyncLocalStorage();
  return (workload, organization) =>
    store.run(organization, () => send(pool, workload, store.getStore(), true));
}

async function isolated({ hooks = [], removed, options }) {
  const { createIsolation, withOrganization } = await import('pg-data-isolation');
  const ignore = () => {};
  const pass = (query, next) => next(query);
  const all = { onStats: ignore, onError: ignore, enabled: () => true, middleware: [pass] };
  const isolation = createIsolation({
    shardingKeys,
    ...options,
    ...Object.fromEntries(hooks.map((name) => [name, all[name]])),
  });
  isolation.install(pg);
  const pool = poolOf('application');
  const request = (workload, organization) =>
    withOrganization(organization, () => send(pool, workload, organization));
  if (removed) {
    subscribe('pg-data-isolation:statement', ignore);
    await load((organization) => request(WORKLOADS.lookup, organization), 200);
    unsubscribe('pg-data-isolation:statement', ignore);
    isolation.configure({ shardingKeys });
  }
  return request;
}

/** At its best: a prepared `set_config`, a policy that the indexes serve, and no AsyncLocalStorage. */
function secured({ pipeline, queries = 1 }) {
  const pool = poolOf('secured', { pipeline });
  const SET = { name: 'set', text: "SELECT set_config('app.org', $1, true)" };
  return async (workload, organization) => {
    const client = await pool.connect();
    const steps = [
      () => client.query('BEGIN'),
      () => client.query(SET, [organization]),
      ...Array(queries).fill(() => send(client, workload, organization, workload.needsKey)),
      () => client.query('COMMIT'),
    ];
    if (pipeline) await Promise.all(steps.map((step) => step()));
    else for (const step of steps) await step();
    client.release();
  };
}

const request = await { byHand, isolated, secured }[setup.kind](setup);
answer(({ workload, milliseconds }) =>
  load((organization) => request(WORKLOADS[workload], organization), milliseconds, setup.queries),
);
