import pg from 'pg';
import PgBoss from 'pg-boss';
import { withOrganization, withOrganizations, withoutIsolation } from 'pg-data-isolation';
import { isolatePgBoss, stampJob } from 'pg-data-isolation/jobs';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { pgBossOn } from '../../../fixtures/examples/queues';
import { ACME, BOTH, isolatedDatabase, NONE, TANUKI } from '../support';

const { pool, reach, run, url, isolation } = await isolatedDatabase();
const boss = pgBossOn(pool, { maintenanceIntervalSeconds: 1, schedule: false });
const errors = [];
boss.on('error', (error) => errors.push(error.message));
beforeAll(() => withOrganization(2, () => boss.start()));
afterAll(() => boss.stop());

const JOBS = 'SELECT data, state, output FROM pgboss.job WHERE name = $1 ORDER BY created_on';
const jobsOf = async (queue) => (await withoutIsolation(() => pool.query(JOBS, [queue]))).rows;

/** Starts a worker without isolation, and resolves to the jobs once all have ended. */
async function drain(queue, handler, worker = boss) {
  await withoutIsolation(() => worker.work(queue, { batchSize: 20, pollingIntervalSeconds: 0.5 }, handler));
  return vi.waitFor(async () => {
    const jobs = await jobsOf(queue);
    expect(jobs.filter(({ state }) => state !== 'completed' && state !== 'failed')).toEqual([]);
    return jobs;
  }, 20_000);
}

async function scopesOfCalls(queue, worker?) {
  const calls = [];
  await drain(
    queue,
    async (jobs) => calls.push([await reach(), jobs.map(({ data }) => data.n).sort()]),
    worker,
  );
  return calls.sort();
}

it('splits a batch by organization, and runs each part in its own scope', async () => {
  await boss.createQueue('mixed');
  await withOrganization(1, () => boss.send('mixed', { n: 1 }));
  await withOrganization(2n, () => boss.send('mixed', { n: 2 }));
  await withOrganization(1, () => boss.send('mixed', { n: 3, __organization: { v: 1, id: 2 } }));
  await withOrganizations([1, 2], () => boss.send('mixed', { n: 4 }));
  await withoutIsolation(() => boss.send('mixed', { n: 5 }));
  await boss.send('mixed', { n: 6, __organization: { v: 1, id: 2 } });
  expect(await scopesOfCalls('mixed')).toEqual([
    [NONE, [5, 6]],
    [ACME, [1, 3]],
    [BOTH, [4]],
    [TANUKI, [2]],
  ]);
});

it('stamps by every way of sending', async () => {
  await boss.createQueue('ways');
  await boss.subscribe('event', 'ways');
  await withOrganization(1, async () => {
    await boss.send({ name: 'ways', data: { n: 1 } });
    await boss.sendAfter('ways', { n: 2 }, {}, new Date(0));
    await boss.sendThrottled('ways', { n: 3 }, {}, 60, 'a');
    await boss.sendDebounced('ways', { n: 4 }, {}, 60, 'b');
    await boss.publish('event', { n: 5 });
    await boss.insert([{ name: 'ways', data: { n: 6 } }]);
    await boss.send('ways');
  });
  expect(await scopesOfCalls('ways')).toEqual([[ACME, [1, 2, 3, 4, 5, 6, undefined]]]);
});

it('inserts jobs of several organizations at once, each stamped by stampJob', async () => {
  await boss.createQueue('bulk');
  await boss.insert([1, 2].map((n) => ({ name: 'bulk', data: withOrganization(n, () => stampJob({ n })) })));
  expect(await scopesOfCalls('bulk')).toEqual([
    [ACME, [1]],
    [TANUKI, [2]],
  ]);
});

it("sends a job in the application's transaction, which stays isolated", async () => {
  await boss.createQueue('atomic');
  const client = await pool.connect();
  onTestFinished(() => client.release());
  const db = { executeSql: (text, values) => client.query(text, values) };
  for (const [n, end] of ['ROLLBACK', 'COMMIT'].entries()) {
    await withOrganization(1, async () => {
      await client.query('BEGIN');
      await boss.send('atomic', { n }, { db });
      expect((await client.query('SELECT id FROM organizations')).rowCount).toBe(1);
      await client.query(end);
    });
  }
  expect(await scopesOfCalls('atomic')).toEqual([[ACME, [1]]]);
});

async function failFor(queue, failing) {
  await boss.createQueue(queue, { retryLimit: 0 });
  for (const id of [1, 2, 3]) await withOrganization(id, () => boss.send(queue, {}));
  const jobs = await drain(queue, async () => {
    const name = await reach();
    if (failing.includes(name)) throw new Error(`secret of ${name}`);
    return { name };
  });
  return jobs.map(({ state, output }) => [state, output.message ?? output.name]);
}

it("completes the other organizations' jobs when one's fail", async () => {
  expect(await failFor('one-fails', [ACME])).toEqual([
    ['failed', 'secret of acme'],
    ['completed', TANUKI],
    ['completed', 'empty'],
  ]);
});

it("stores no organization's error on another's job", async () => {
  const neutral = ['failed', expect.stringContaining('several organizations')];
  expect(await failFor('two-fail', [ACME, TANUKI])).toEqual([neutral, neutral, ['completed', 'empty']]);
  expect(errors.splice(0).sort()).toEqual(['secret of acme', 'secret of tanuki']);
});

it('runs maintenance on its timer, and listeners with no organization', async () => {
  expect(await new Promise((resolve) => boss.once('maintenance', () => resolve(reach())))).toBe(NONE);
  await boss.createQueue('brief');
  await boss.deleteQueue('brief');
  expect(errors).toEqual([]);
  await expect(pool.query('SELECT FROM pgboss.job')).rejects.toMatchObject({ code: 'UNLISTED_TABLE' });
});

it('runs a scheduled job in the scope that scheduled it, on a pool of its own under install()', async () => {
  await boss.createQueue('cron');
  await withOrganization(1, () => boss.schedule('cron', '* * * * *', { n: 1 }));
  await run('UPDATE pgboss.version SET cron_on = NULL');

  onTestFinished(isolation.install(pg));
  const second = isolatePgBoss(
    isolatePgBoss(new PgBoss({ connectionString: url, cronWorkerIntervalSeconds: 1 })),
  );
  await second.start();
  onTestFinished(() => second.stop());
  await vi.waitFor(async () => expect(await jobsOf('cron')).not.toEqual([]), 20_000);
  expect((await scopesOfCalls('cron', second))[0][0]).toBe(ACME);
});
