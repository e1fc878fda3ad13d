// The instructions that Node runs for one lookup, counted by Valgrind. Other work on the machine hardly
// changes them, so they show a step that is too small for a clock.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installNode } from '../../ecosystem/install.mjs';
import { findProgram } from '../../support/processes';
import { startProbe } from '../bench.mjs';
import { median, table, whole } from '../figures.mjs';
import { WARM_UP_QUERIES, warmUp } from '../race.mjs';
import { BY_HAND, ISOLATED, NAMED, PREPARED, STRICT, tracker } from './throughput.mjs';

/** V8 compiles or collects in some stretches and not in others, so the median of several is taken. */
const STRETCHES = 7;

async function instructionsOf(bench, setup) {
  const folder = mkdtempSync(join(tmpdir(), 'pg-data-isolation-counts-'));
  const counts = join(folder, 'counts');
  const valgrind = [
    'valgrind',
    '-q',
    '--tool=callgrind',
    '--instr-atstart=no',
    `--callgrind-out-file=${counts}`,
  ];
  const probe = startProbe('pg', setup, ['--single-threaded'], valgrind);
  const control = (option) =>
    execFileSync('callgrind_control', [option, `${probe.pid}`], { stdio: 'ignore' });
  try {
    await warmUp(probe, 'lookup', WARM_UP_QUERIES / (bench.quick ? 4 : 1));
    control('--instr=on');
    const samples = [];
    for (let stretch = 1; stretch <= STRETCHES; stretch++) {
      const { count } = await probe.ask({ workload: 'lookup', milliseconds: 2000 });
      control('--dump');
      samples.push(Number(/^totals: (\d+)/m.exec(readFileSync(`${counts}.${stretch}`, 'utf8'))[1]) / count);
    }
    return median(samples);
  } finally {
    await probe.stop();
    rmSync(folder, { recursive: true });
  }
}

export async function instructions(bench) {
  if (!findProgram('valgrind')) return undefined;
  const url = await tracker(bench);
  const nodes = [process.execPath, await installNode(24)];
  const contenders = [BY_HAND, ISOLATED, STRICT, NAMED, PREPARED];
  const counts = [];
  for (const contender of contenders)
    counts.push(await Promise.all(nodes.map((node) => instructionsOf(bench, { url, node, ...contender }))));

  const cell = (count, column) =>
    `${whole(Math.round(count / 1000) * 1000)} (${(count / counts[0][column]).toFixed(2)})`;
  return {
    text: table(
      ["Node's instructions for a lookup", `Node ${parseInt(process.versions.node)}`, 'Node 24'],
      contenders.map(({ label }, row) => [label, ...counts[row].map(cell)]),
    ),
  };
}
