import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { createPostgresBackend, FlowProducer, runMigrations } from 'bullmq';
import { withOrganization, withOrganizations, withoutIsolation } from 'pg-data-isolation';
import { isolateBullMQ, queuePool, stampJob } from 'pg-data-isolation/jobs';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { bullOnPostgres, bullOnRedis } from '../../../fixtures/examples/queues';
import { findProgram, freePort, serverDirectory, startProcess } from '../../support/processes';
import { ACME, BOTH, isolatedDatabase, NONE, TANUKI } from '../support';

const { pool, reach } = await isolatedDatabase({}, { max: 4, options: '-c search_path=bullmq,public' });
const redisServer = findProgram('redis-server');

async function onRedis(processor) {
  const connection = { host: '127.0.0.1', port: await freePort() };
  const cwd = serverDirectory();
  const args = ['--bind', connection.host, '--port', String(connection.port), '--save', ''];
  const isUp = async () => {
    const socket = connect(connection);
    await once(socket, 'connect');
    socket.destroy();
  };
  const server = await startProcess(redisServer, args, { cwd, isUp });
  const stop = () => server.stop().then(() => rmSync(cwd, { recursive: true }));
  const parts = withoutIsolation(() => bullOnRedis(connection, processor));
  return { ...parts, flows: isolateBullMQ(new FlowProducer({ connection })), stop };
}

async function onPostgres(processor) {
  const connection = queuePool(pool);
  const client = await connection.connect();
  await runMigrations(client).finally(() => client.release());
  const parts = withOrganization(2, () => bullOnPostgres(pool, processor));
  return { ...parts, flows: isolateBullMQ(new FlowProducer({ connection }, createPostgresBackend)) };
}

describe.for([
  ['Redis', onRedis],
  ['the isolated pool', onPostgres],
])('BullMQ on %s', ([, start]) => {
  let queue, worker, flows, stop, seen;
  const isAbsent = start === onRedis && !redisServer;

  async function processor(job, _token, signal) {
    await job.updateProgress(50);
    if (job.name === 'retry' && job.attemptsMade === 0) {
      await job.updateData({ n: 'retried', __organization: { v: 1, id: 2 } });
      throw new Error('again');
    }
    if (job.name === 'chain') await queue.add('plain', { n: 'chained' });
    seen[job.data.n] = job.name === 'signal' ? signal instanceof AbortSignal : await reach();
  }

  beforeAll(async () => {
    if (isAbsent) return;
    ({ queue, worker, flows, stop } = await start(processor));
    worker.concurrency = 4;
  });
  afterAll(async () => {
    for (const part of [worker, queue, flows]) await part?.close();
    await stop?.();
  });
  beforeEach(({ skip }) => {
    skip(isAbsent, 'redis-server is not installed');
    seen = {};
  });
  const expectSeen = (scopes) => vi.waitFor(() => expect(seen).toEqual(scopes), 20_000);

  it('runs concurrent jobs each in the scope that added it', async () => {
    await Promise.all([
      withOrganization(1, () => queue.add('plain', { n: 1 })),
      withOrganization(2n, () => queue.add('plain', { n: 2 })),
      withOrganizations([1, 2], () => queue.add('plain', { n: 3 })),
      withoutIsolation(() => queue.add('plain', { n: 4 })),
      queue.add('plain', { n: 5, __organization: { v: 1, id: 2 } }),
    ]);
    await expectSeen({ 1: ACME, 2: TANUKI, 3: BOTH, 4: NONE, 5: NONE });
  });

  it('adds a bulk that mixes organizations', async () => {
    const theirs = withOrganization(2, () => stampJob({ n: 2 }));
    await withOrganization(1, () =>
      queue.addBulk([{ n: 1 }, theirs].map((data) => ({ name: 'plain', data }))),
    );
    await expectSeen({ 1: ACME, 2: TANUKI });
  });

  it('stamps flows, schedulers, and jobs that jobs add', async () => {
    const node = (n, children?) => ({ name: 'plain', queueName: 'mail', data: { n }, children });
    await withOrganization(1, async () => {
      await flows.add(node(1, [node(2, [node(3)])]));
      await flows.addBulk([node(4, [node(5)])]);
      await queue.upsertJobScheduler('once', { every: 100, limit: 1 }, { data: { n: 6 } });
      await queue.add('chain', { n: 7 });
    });
    await expectSeen(Object.fromEntries([1, 2, 3, 4, 5, 6, 7, 'chained'].map((n) => [n, ACME])));
  });

  it("keeps the organization over updateData and a retry, and in the 'failed' listener", async () => {
    worker.once('failed', async () => (seen.listener = await reach()));
    await withOrganization(1, () => queue.add('retry', {}, { attempts: 2 }));
    await expectSeen({ listener: ACME, retried: ACME });
  });

  it('still hands the processor its abort signal', async () => {
    await queue.add('signal', { n: 'signal' });
    await expectSeen({ signal: true });
  });
});

it('leaves the pool and its clients isolated behind queuePool', async () => {
  const view = queuePool(pool);
  const count = (database) => database.query('SELECT FROM organizations').then(({ rowCount }) => rowCount);
  const client = await new Promise((resolve) => view.connect((_error, connected) => resolve(connected)));
  expect([await count(view), await count(client)]).toEqual([3, 3]);
  client.release();
  expect(await reach()).toBe(NONE);
});

it('refuses an object that is no part of BullMQ', () => {
  expect(() => isolateBullMQ(pool)).toThrow(/Queue, FlowProducer or Worker/);
});
