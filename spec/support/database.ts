import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, inject } from 'vitest';
import { runOnce } from './postgres';

export const readFixture = (name) => readFileSync(new URL(`../../fixtures/${name}`, import.meta.url), 'utf8');

/**
 * A database for one spec file, dropped after it. Await it at the file's top level.
 * `run` executes SQL on a connection that is never isolated.
 */
export async function scratchDatabase(schema = readFixture('schema.sql')) {
  const server = inject('serverUrl');
  const name = `isolation_spec_${randomBytes(6).toString('hex')}`;
  await runOnce(server, `CREATE DATABASE ${name}`);
  afterAll(() => runOnce(server, `DROP DATABASE ${name} WITH (FORCE)`));

  const url = Object.assign(new URL(server), { pathname: name }).href;
  const run = (text, values?) => runOnce(url, text, values);
  await run(schema);
  const major = Math.floor((await run('SHOW server_version_num')).rows[0].server_version_num / 10_000);
  return { url, run, major };
}
