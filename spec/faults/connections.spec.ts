import pg from 'pg';
import Cursor from 'pg-cursor';
import { withOrganization } from 'pg-data-isolation';
import QueryStream from 'pg-query-stream';
import { describe, expect, it, onTestFinished } from 'vitest';
import { scratchDatabase } from '../support/database';
import { runOnce, startPostgres } from '../support/postgres';
import { POOL_SIZE, readStream, schema, Traffic, withClient } from './traffic';

const database = await scratchDatabase(schema);

const LOST = /terminat|not queryable|ECONNRESET|EPIPE/i;
const BLOCKED = "FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

/** Makes every statement on the notes wait in the server while `during` runs. */
async function whileNotesAreLocked(during) {
  const holder = new pg.Client(database.url);
  await holder.connect();
  try {
    await holder.query('BEGIN; LOCK notes');
    await during();
  } finally {
    await holder.end();
  }
}

describe('with fifty organizations on a pool of three', () => {
  it('recovers when every backend is terminated in the middle of a query', async () => {
    const traffic = await new Traffic(database.url).start();
    await whileNotesAreLocked(async () => {
      for (let round = 0; round < 8; round++) {
        const blocked = async () => (await database.run(`SELECT ${BLOCKED}`)).rowCount;
        await expect.poll(blocked, { timeout: 30_000 }).toBe(POOL_SIZE);
        const failed = traffic.until('failure', POOL_SIZE);
        await database.run(`SELECT pg_terminate_backend(pid) ${BLOCKED}`);
        await failed;
      }
    });
    await traffic.expectRecovery(LOST);
  });

  const MANY = 'SELECT org_id, pg_backend_pid() AS pid FROM notes, generate_series(1, 10000)';
  it.each([
    ['stream', (client, see) => readStream(client, new QueryStream(MANY, [], { batchSize: 5 }), see)],
    [
      'cursor',
      async (client, see) => {
        const cursor = client.query(new Cursor(MANY));
        for (let rows; (rows = await cursor.read(5)).length > 0;) see(rows);
      },
    ],
  ])('recovers when a backend is terminated in the middle of a %s', async (_, read) => {
    const traffic = await new Traffic(database.url).start();
    for (const organization of [7, 21, 50]) {
      let terminated;
      const see = (rows) => {
        traffic.see(organization, rows);
        terminated ??= database.run('SELECT pg_terminate_backend($1)', [rows[0].pid]);
      };
      const reading = withOrganization(organization, () =>
        withClient(traffic.pool, (client) => read(client, see)),
      );
      await expect(reading).rejects.toThrow(LOST);
      expect((await terminated).rows).toEqual([{ pg_terminate_backend: true }]);
    }
    await traffic.expectRecovery();
  });

  it('recovers from a restart of the server', async () => {
    const server = await startPostgres();
    onTestFinished(() => server.stop());
    await runOnce(server.url, schema);
    const traffic = await new Traffic(server.url).start();

    await Promise.all([traffic.until('failure', POOL_SIZE), server.restart()]);
    await traffic.expectRecovery(new RegExp(`${LOST.source}|ECONNREFUSED|the database system is`, 'i'));
  });

  it.each([
    [
      'the pool',
      { connectionTimeoutMillis: 1000 },
      /timeout exceeded when trying to connect|connection timeout/,
    ],
    [
      'the server',
      { statement_timeout: 1000 },
      /canceling statement due to (statement timeout|user request)/,
    ],
  ])('recovers from timeouts of %s', async (_, pool, expected) => {
    const traffic = await new Traffic(database.url, { pool }).start();
    await whileNotesAreLocked(() => traffic.until('failure', 2 * POOL_SIZE));
    await traffic.expectRecovery(expected);
  });

  it('never gives the late answer to a query that timed out to the next user of its client', async () => {
    const traffic = await new Traffic(database.url).start();
    for (const organization of [7, 21, 50]) {
      await withOrganization(organization, async () => {
        const client = await traffic.pool.connect();
        await whileNotesAreLocked(async () => {
          const late = client.query({ text: 'SELECT * FROM notes', query_timeout: 10 });
          await expect(late).rejects.toThrow('Query read timeout');
          client.release();
        });
      });
    }
    await traffic.expectRecovery();
  });
});
