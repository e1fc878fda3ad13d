import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { folderWith } from '../catalog/support';
import { command } from './support';

it('prints the flowchart that the manual shows', async () => {
  const { code, stdout } = await command(['graph', '-k', 'fixtures/key-maps/pg-data-isolation.yml']);
  expect([code, stdout]).toEqual([0, /```mermaid\n(.*?)```/s.exec(readFileSync('docs/cli.md', 'utf8'))[1]]);
});

it('prints the edges as JSON', async () => {
  const { stdout } = await command(['graph', '--json', '-k', 'fixtures/key-maps/with-dictionary.yml']);
  expect(JSON.parse(stdout)).toMatchObject({
    edges: expect.arrayContaining([
      { table: 'attachments', column: 'issue_id', parent: 'issues' },
      { table: 'projects', column: 'org_id', parent: 'organizations' },
    ]),
    sharedTables: ['plans'],
    cellLocalTables: ['locks'],
  });
});

it('keeps names from becoming Mermaid, Markdown or HTML', async () => {
  const map = { version: 1, shardingKeys: { 'a"]\n<b>%%`': '_k|#1;', end: 'größe_id' } };
  const { stdout } = await command(['graph', '-k', folderWith({ 'k.json': JSON.stringify(map) })('k.json')]);
  expect(stdout).toBe(`flowchart RL
  t0["organizations"]
  t1["a#34;#93;#92;u#123;a#125;#60;b#62;#37;#37;#96;"]
  t2["end"]
  t1 -->|"#95;k#124;#35;1#59;"| t0
  t2 -->|"größe_id"| t0
`);
});
