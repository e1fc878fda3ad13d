import { AsyncLocalStorage } from 'node:async_hooks';
import cls from 'cls-hooked';
import pg from 'pg';
import { withOrganization, withoutIsolation } from 'pg-data-isolation';
import { runJob } from 'pg-data-isolation/jobs';
import { DataTypes, Sequelize } from 'sequelize';
import { afterAll, describe, expect, it } from 'vitest';
import { ACME, ALL, isolatedDatabase, NONE, TANUKI } from './support';

const storage = new AsyncLocalStorage();
const namespace = cls.createNamespace('application');
afterAll(() => cls.destroyNamespace('application'));

const stores = {
  AsyncLocalStorage: {
    ...(await isolatedDatabase({ currentOrganization: () => storage.getStore()?.id }, { max: 1 })),
    as: (id, fn) => storage.run({ id }, fn),
  },
  'cls-hooked': {
    ...(await isolatedDatabase({ currentOrganization: () => namespace.get('organizationId') }, { max: 1 })),
    as: (id, fn) => namespace.runAndReturn(() => (namespace.set('organizationId', id), fn())),
  },
};

const callers = Array.from({ length: 60 }, (_, i) => [1, 2, undefined][i % 3]);
const expected = callers.map((id) => [NONE, ACME, TANUKI][id ?? 0]);
const PATHS = 'SELECT path FROM organizations';
const outcome = (error, result?) => error?.code ?? result.rows.map(({ path }) => path).join();

describe.each(Object.keys(stores))('the organization in %s, on a pool of one connection', (name) => {
  const { as, pool, reach } = stores[name];
  const everyCaller = (fn) => Promise.all(callers.map((id) => as(id, fn)));

  it('follows each caller over awaits', async () => {
    expect(await everyCaller(async () => (await reach(), reach()))).toEqual(expected);
  });

  it('follows each caller to a checked-out client', async () => {
    const viaClient = async () => {
      const client = await pool.connect();
      return client
        .query(PATHS)
        .then((result) => outcome(null, result), outcome)
        .finally(() => client.release());
    };
    expect(await everyCaller(viaClient)).toEqual(expected);
  });

  it('follows each caller through callbacks', async () => {
    const viaCallbacks = (resolve) =>
      pool.query('SELECT 1', () =>
        pool.connect((_error, client, release) =>
          client.query(PATHS, (error, result) => (release(), resolve(outcome(error, result)))),
        ),
      );
    expect(await everyCaller(() => new Promise(viaCallbacks))).toEqual(expected);
  });

  it("yields to this library's scopes, a job with no stamp among them", async () => {
    const inner = () => Promise.all([withOrganization(2, reach), withoutIsolation(reach), runJob({}, reach)]);
    expect(await as(1, inner)).toEqual([TANUKI, ALL, NONE]);
  });
});

it("shares a namespace with Sequelize's transactions, on a starved pool", async () => {
  const { as, isolation, url, run } = stores['cls-hooked'];
  Sequelize.useCLS(namespace);
  const sequelize = new Sequelize(url, {
    dialectModule: isolation.driver(pg),
    pool: { max: 2 },
    logging: false,
  });
  const Mark = sequelize.define('mark', { note: DataTypes.TEXT }, { timestamps: false });
  Mark.removeAttribute('id');

  const work = (n) =>
    sequelize.transaction(async () => {
      await Mark.create({ note: `job ${n}` });
      const [rows] = await sequelize.query('SELECT DISTINCT org_id::int FROM marks');
      if (n >= 10) throw rows;
      return rows;
    });
  const numbers = Array.from({ length: 20 }, (_, n) => n);
  const seen = await Promise.all(numbers.map((n) => as((n % 2) + 1, () => work(n).catch((rows) => rows))));
  await sequelize.close();

  expect(seen).toEqual(numbers.map((n) => [{ org_id: (n % 2) + 1 }]));
  const { rows } = await run("SELECT org_id::int, note FROM marks WHERE note LIKE 'job%' ORDER BY note");
  expect(rows).toEqual(numbers.slice(0, 10).map((n) => ({ org_id: (n % 2) + 1, note: `job ${n}` })));
});
