import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { npmScript } from './integrations/script';
import { serverUser } from './support/processes';

async function expectTheDemo(user?) {
  const demo = npmScript('start', { user });
  expect([await demo.ended, demo.stderr]).toEqual([0, '']);

  const [, acme, tanuki, none, all] = demo.stdout.split('\n\n');
  const rows = (section) => section.match(/\{.*\}/g).map((row) => Object.values(JSON.parse(row)).join(': '));
  expect(rows(acme)).toEqual(['Acme web: 2', 'Acme api: 0']);
  expect(acme).toMatch(/org_id = \$1[^]*-- \$1 = 1/);
  expect(rows(tanuki)).toEqual(['Tanuki lab: 1']);
  expect(none).toMatch(/Nothing sent:\s+NO_ORGANIZATION/);
  expect(rows(all)).toEqual([...rows(acme), ...rows(tanuki)]);
  expect(all).not.toContain('org_id');
  expect([demo.servers(), demo.directories()]).toEqual([[], []]);
}

it('npm start shows one query in four scopes, and leaves nothing behind', () => expectTheDemo());

it('does so for an ordinary user too', async ({ skip }) => {
  skip(!serverUser, 'the suite already runs as one');
  const canRead =
    spawnSync(process.execPath, ['--check', resolve('eslint.config.mjs')], serverUser).status === 0;
  skip(!canRead, 'the checkout is closed to other users');
  await expectTheDemo(serverUser);
});

it('leaves nothing behind after Ctrl-C', async () => {
  const demo = npmScript('start');
  await demo.waitFor(() => demo.servers().length > 0);
  demo.signal('SIGINT');
  await demo.ended;
  expect([demo.servers(), demo.directories(), demo.stderr]).toEqual([[], [], '']);
});
