import Cursor from 'pg-cursor';
import { withOrganization, withoutIsolation } from 'pg-data-isolation';
import QueryStream from 'pg-query-stream';
import { describe, expect, it } from 'vitest';
import { scratchDatabase } from '../support/database';
import { ORGANIZATIONS, schema, shardingKeys, Traffic, withClient } from './traffic';

const database = await scratchDatabase(schema);

/** Gives each organization a client from the busy pool, and takes it back as `use` leaves it. */
function eachOrganization(traffic, use) {
  return Promise.all(
    ORGANIZATIONS.map((organization) =>
      withOrganization(organization, () =>
        withClient(traffic.pool, (client) =>
          use(client, (rows) => traffic.see(organization, rows), organization),
        ),
      ),
    ),
  );
}

/** Returns a hook that throws at every third call. */
function unreliable(result?) {
  let calls = 0;
  return () => {
    if (++calls % 3 === 0) throw new Error('The hook is broken');
    return result;
  };
}

describe('with fifty organizations on a pool of three', () => {
  it('keeps nothing of a transaction that a write across organizations aborted', async () => {
    const traffic = await new Traffic(database.url).start();
    await eachOrganization(traffic, async (client, see, organization) => {
      await client.query('BEGIN');
      await client.query('INSERT INTO visits (writer) VALUES (0)');
      await expect(client.query('UPDATE notes SET org_id = org_id + 1')).rejects.toMatchObject({
        code: 'CROSS_ORGANIZATION_WRITE',
      });
      await expect(client.query('SELECT * FROM notes')).rejects.toMatchObject({ code: '25P02' });
      await client.query('COMMIT');
      expect((await client.query('SELECT DISTINCT org_id FROM notes')).rows).toEqual([
        { org_id: organization },
      ]);
    });
    await traffic.expectRecovery();
  });

  it('recovers when a client comes back in an aborted transaction', async () => {
    const traffic = await new Traffic(database.url).start();
    const failed = traffic.until('failure', 1);
    await withOrganization(7, () =>
      withClient(traffic.pool, async (client) => {
        await client.query('BEGIN');
        await expect(client.query('SELECT id / 0 FROM notes')).rejects.toMatchObject({ code: '22012' });
      }),
    );
    await failed;
    await traffic.expectRecovery(/current transaction is aborted/);
  });

  it('leaves no rows behind for the next user when streams are dropped half read', async () => {
    const traffic = await new Traffic(database.url).start();
    await eachOrganization(traffic, async (client, see) => {
      for await (const row of client.query(new QueryStream('SELECT * FROM notes', [], { batchSize: 2 }))) {
        see([row]);
        break;
      }
    });
    await traffic.expectRecovery();
  });

  it('keeps a cursor to its organization when its client is released too early', async () => {
    const traffic = await new Traffic(database.url).start();
    await withOrganization(7, async () => {
      const client = await traffic.pool.connect();
      const cursor = client.query(new Cursor('SELECT org_id FROM notes'));
      const first = await cursor.read(2);
      client.release();
      await traffic.until('answer');
      expect([...first, ...(await cursor.read(10))]).toEqual(Array(6).fill({ org_id: 7 }));
    });
    await traffic.expectRecovery();
  });

  it('lets nobody else fetch from a cursor that was left on a connection', async () => {
    const traffic = await new Traffic(database.url).start();
    const holder = await withoutIsolation(() =>
      withClient(traffic.pool, async (client) => {
        await client.query('DECLARE forgotten CURSOR WITH HOLD FOR SELECT * FROM notes');
        return client;
      }),
    );
    const codes = new Set();
    while (!codes.has('UNSUPPORTED_STATEMENT')) {
      await eachOrganization(traffic, async (client) => {
        const code = client === holder ? 'UNSUPPORTED_STATEMENT' : expect.any(String);
        await expect(client.query('FETCH forgotten')).rejects.toMatchObject({ code });
        codes.add(code);
      });
    }
    await traffic.expectRecovery();
  });

  it('answers every statement although onStats throws and onError rejects', async () => {
    const options = { onStats: unreliable(), onError: () => Promise.reject(new Error('The hook is broken')) };
    const traffic = await new Traffic(database.url, { options }).start();
    await eachOrganization(traffic, (client) =>
      expect(client.query('SELECT * FROM unlisted')).rejects.toMatchObject({ code: 'UNLISTED_TABLE' }),
    );
    await traffic.expectRecovery();
    const { statements, refused, hookErrors } = traffic.isolation.stats();
    expect(hookErrors).toBe(Math.floor(statements / 3) + refused);
  });

  const [before, after] = [unreliable(), unreliable()];
  it.each([
    ['enabled', { enabled: unreliable(true) }, /The option enabled threw/],
    [
      'a middleware, before it sends',
      {
        middleware: [
          function early(query, next) {
            before();
            return next(query);
          },
        ],
      },
      /The hook is broken/,
    ],
    [
      'a middleware, after it has sent',
      {
        middleware: [
          function late(query, next) {
            return next(query).finally(after);
          },
        ],
      },
      /The hook is broken/,
    ],
  ])('fails only the statements for which %s throws', async (_, options, expected) => {
    const traffic = await new Traffic(database.url, { options }).start();
    await traffic.until('failure');
    traffic.isolation.configure({ shardingKeys });
    await traffic.expectRecovery(expected);
  });

  it('confines every statement while the options are replaced again and again', async () => {
    const traffic = await new Traffic(database.url).start();
    const postponing = async (query, next) => next(await query);
    const versions = [
      { shardingKeys: { 'public.notes': 'org_id', visits: 'org_id' } },
      { shardingKeys, middleware: [postponing] },
      { shardingKeys, sharedRows: ['notes'], limits: { cacheBytes: 1000 } },
      { shardingKeys, onStats() {} },
    ];
    for (let round = 0; round < 100; round++) {
      traffic.isolation.configure(versions[round % versions.length]);
      expect(() => traffic.isolation.configure({ shardingKeys: { notes: { id: 'notes' } } })).toThrow(
        'cycle',
      );
      await traffic.until('answer', 3);
    }
    await traffic.expectRecovery();
  });
});
