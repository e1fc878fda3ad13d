import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { folderWith } from '../catalog/support';
import { scratchDatabase } from '../support/database';
import { freePort } from '../support/processes';
import { command } from './support';

const database = await scratchDatabase('CREATE TABLE forgotten ()');
const KEYS = ['-k', 'fixtures/key-maps/pg-data-isolation.yml'];

it.each([[[]], [['init']], [['explain']], [['audit']], [['graph']]])('has help for %j', async (args) => {
  expect(await command([...args, '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Usage:'),
  });
});

it.each([
  [[], 'Usage:'],
  [['audti'], 'Did you mean audit?'],
  [['audit', '--fail-on', 'fatal'], 'Allowed choices are'],
  [['graph', '-k', 'missing.yml'], 'There is no missing.yml. Write one with "pg-data-isolation init"'],
  [['graph', '-k', 'package.json'], 'package.json: version: expected the number 1'],
  [['audit', ...KEYS, '--url', 'app'], 'must begin with postgres://'],
])('exits with 2 for %j', async (args, message) => {
  expect(await command(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
});

it('reports a failed connection as JSON too, without the password', async () => {
  const url = `postgres://app:hunter2@127.0.0.1:${await freePort()}/app`;
  const { code, stdout, stderr } = await command(['audit', ...KEYS, '--json', '--url', url]);
  expect(code).toBe(2);
  expect(JSON.parse(stdout).error.message).toMatch(/^Cannot connect to the database: .*ECONNREFUSED/);
  expect(stdout + stderr).not.toContain('hunter2');
});

it('runs as a program, connects by the PG* variables, and exits with its code', () => {
  const { hostname, port, username, password, pathname } = new URL(database.url);
  const env = {
    PGHOST: hostname,
    PGPORT: port,
    PGUSER: username,
    PGPASSWORD: password,
    PGDATABASE: pathname.slice(1),
  };
  const path = folderWith({ 'keys.yml': 'version: 1' })('keys.yml');
  const args = ['--import', 'tsx', 'lib/cli/main.ts', 'audit', '-k', path];
  expect(spawnSync(process.execPath, args, { env, encoding: 'utf8' })).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('error unlisted-table public.forgotten'),
  });
});
