// What the sections share: one server, and the processes that do the measuring.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { createRequire } from 'node:module';
import { runOnce, startPostgres } from '../support/postgres';

/** Nothing runs in the background, where it would slow one contender and not the next. */
const SETTINGS = {
  max_connections: 200,
  shared_buffers: '512MB',
  max_wal_size: '8GB',
  checkpoint_timeout: '1h',
  autovacuum: 'off',
  max_parallel_workers_per_gather: 0,
};

export class Bench {
  #server;
  #databases = new Map();

  constructor(
    readonly quick = false,
    private readonly settings = {},
  ) {}

  #started() {
    return (this.#server ??= startPostgres({ ...SETTINGS, ...this.settings }));
  }

  async describeMachine() {
    const { url } = await this.#started();
    const { rows } = await runOnce(url, 'SHOW server_version');
    const pg = createRequire(import.meta.url)('pg/package.json').version;
    return (
      `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, ` +
      `${type()}; Node ${process.versions.node}, pg ${pg}, PostgreSQL ${rows[0].server_version}.`
    );
  }

  /** The URL of a database that these `.sql` files have filled, and then `complete`, if given. */
  async database(files, complete?) {
    const name = files.join('_');
    if (!this.#databases.has(name)) {
      const server = await this.#started();
      const url = Object.assign(new URL(server.url), { pathname: name }).href;
      await runOnce(server.url, `CREATE DATABASE ${name}`);
      for (const file of files)
        await runOnce(url, readFileSync(new URL(`${file}.sql`, import.meta.url), 'utf8'));
      await complete?.(url);
      await runOnce(url, 'VACUUM ANALYZE');
      this.#databases.set(name, url);
    }
    return this.#databases.get(name);
  }

  async stop() {
    await (await this.#server)?.stop();
  }
}

/**
 * Starts `probes/<name>.mjs`. It ends with `stop`, or with this process. `setup.node` is the path of another
 * Node, and `under` a command to run Node with.
 */
export function startProbe(name, setup: { node?: string } = {}, nodeFlags = [], under = []) {
  const [execPath, ...execArgv] = [...under, setup.node ?? process.execPath, '--expose-gc', ...nodeFlags];
  const file = new URL(`probes/${name}.mjs`, import.meta.url);
  const child = fork(file, [JSON.stringify(setup)], { execPath, execArgv });
  const exited = once(child, 'exit');
  const answer = async () => {
    const message = await Promise.race([once(child, 'message').then(([message]) => message), exited]);
    if (!('result' in message)) throw new Error(`The probe ${name} ended without an answer.`);
    return message.result;
  };
  const ready = answer();
  ready.catch(() => {}); // Whoever asks gets the failure.
  return {
    pid: child.pid,
    async ask(request = {}) {
      await ready;
      child.send(request);
      return answer();
    },
    async stop() {
      child.kill();
      await exited;
    },
  };
}

/** One question to a new process. */
export async function askProbe(name, request, nodeFlags?) {
  const probe = startProbe(name, {}, nodeFlags);
  try {
    return await probe.ask(request);
  } finally {
    await probe.stop();
  }
}
