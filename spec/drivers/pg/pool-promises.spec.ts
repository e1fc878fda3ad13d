// Where nothing stands between the driver and pg-pool, the driver makes the promise of `pool.query` itself.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { promiseHooks } from 'node:v8';
import { describe, expect, it, onTestFinished } from 'vitest';
import { withOrganization } from 'pg-data-isolation';
import { scratchDatabase } from '../../support/database';
import { connections, idsAs, installed, isolated, PROJECTS, projectsOf, versions } from './harness';

const { url } = await scratchDatabase();

describe.each(versions)('pg $version', ({ pg }) => {
  const ways = {
    'a wrapped pool': () => isolated(url, {}, pg).pool(),
    'a pool under install': () => installed(pg) && connections(url, pg).pool(),
  };

  describe.each(Object.entries(ways))('%s', (_way, open) => {
    const inUse = async () => {
      const pool = open();
      await idsAs(1, pool);
      return pool;
    };

    it('makes one promise for a query', async () => {
      const pool = await inUse();
      let made = 0;
      await withOrganization(1, () => {
        const stop = promiseHooks.onInit(() => made++);
        const answer = pool.query(PROJECTS);
        stop();
        return answer;
      });
      expect(made).toBe(1);
    });

    it.each([
      ['of the server', 'SELECT 1 / 0', '22012'],
      ['that is a refusal', PROJECTS, 'NO_ORGANIZATION'],
    ])('leads the stack of an error %s back to the code that awaits it', async (_kind, text, code) => {
      const pool = await inUse();
      async function awaitsTheQuery() {
        await pool.query(text);
      }
      await expect(awaitsTheQuery()).rejects.toMatchObject({
        code,
        stack: expect.stringContaining('awaitsTheQuery'),
      });
    });

    it('rejects once the pool has ended', async () => {
      const pool = await inUse();
      await pool.end();
      await expect(idsAs(1, pool)).rejects.toThrow('Cannot use a pool after calling end');
    });
  });

  it("does not take a subclass for pg-pool because it repeats pg-pool's words", async () => {
    class Counting extends pg.Pool {
      counts = [];
      async query(text, ...rest) {
        if (typeof text === 'function') throw new Error('No function as the first parameter to pool.query');
        const result = await super.query(text, ...rest);
        this.counts.push(result?.rowCount);
        return result;
      }
    }
    const { isolation } = isolated(url, {}, pg);
    const pool = isolation.wrap(connections(url, { Pool: Counting }).pool());
    await isolation.ready;
    expect(await idsAs(1, pool)).toEqual(projectsOf[1]);
    expect(pool.counts).toEqual([3]);
  });

  it.each(['before', 'after'])('lets a patch from %s install await the answer', async (when) => {
    const prototype = Object.getPrototypeOf(pg.Pool.prototype);
    const counts = [];
    const patch = () => {
      const { query } = prototype;
      prototype.query = async function (...args) {
        const result = await query.apply(this, args);
        counts.push(result.rowCount);
        return result;
      };
      onTestFinished(() => void (prototype.query = query));
    };
    if (when === 'before') patch();
    const { isolation } = installed(pg);
    if (when === 'after') patch();
    await isolation.ready;
    expect(await idsAs(1, connections(url, pg).pool())).toEqual(projectsOf[1]);
    expect(counts).toEqual([3]);
  });
});

it('reports a failure that nobody awaits once, and one that is caught never', async () => {
  const program = `
    const pg = require('pg');
    const isolation = require('./lib').createIsolation({ shardingKeys: { projects: 'org_id' } });
    isolation.install(pg);
    process.on('unhandledRejection', (error) => console.log(error.code));
    const pool = new pg.Pool({ connectionString: process.argv[1], allowExitOnIdle: true });
    isolation.ready.then(() => {
      pool.query('SELECT 1 / 0');
      pool.query('SELECT missing').catch(() => {});
    });`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', '-e', program, url]);
  expect(stdout).toBe('22012\n');
});
