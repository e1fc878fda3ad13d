// npm run bench -- [section…] [--quick | --write]
// Every measurement runs in a process of its own, on plain Node and the built package: see probes/.

import { loadavg } from 'node:os';
import { parseArgs } from 'node:util';
import { Bench } from './bench.mjs';
import { Page } from './page.mjs';
import { growth } from './sections/growth.mjs';
import { instructions } from './sections/instructions.mjs';
import { keys } from './sections/keys.mjs';
import { memory, startup, stream } from './sections/memory.mjs';
import { generic, ownership, references } from './sections/ownership.mjs';
import { rewrite } from './sections/rewrite.mjs';
import { hooks, node24, sequelize, throughput } from './sections/throughput.mjs';

const SECTIONS = {
  rewrite,
  throughput,
  sequelize,
  node24,
  instructions,
  hooks,
  ownership,
  references,
  generic,
  growth,
  keys,
  memory,
  stream,
  startup,
};
const USAGE = `Usage: npm run bench -- [${Object.keys(SECTIONS).join(' | ')}]… [--quick | --write]
  --quick  fewer rounds and rows, for a rough answer
  --write  put the figures into docs/background/performance.md, and redraw its chart`;

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { quick: { type: 'boolean' }, write: { type: 'boolean' }, help: { type: 'boolean' } },
});
if (
  flags.help ||
  (flags.quick && flags.write) ||
  !positionals.every((name) => Object.hasOwn(SECTIONS, name))
) {
  console.log(USAGE);
  process.exit(flags.help ? 0 : 2);
}

const load = `The load average before the run was ${loadavg()[0].toFixed(1)}.`;
const bench = new Bench(flags.quick);
try {
  const machine = await bench.describeMachine();
  const page = flags.write ? new Page() : undefined;
  if (page && positionals.length > 0 && !page.holds(machine))
    throw new Error('The other figures on the page are from another machine or version. Run every section.');
  console.log(machine, load);

  const results = positionals.length > 0 ? {} : { machine: { text: `${machine} ${load}` } };
  for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
    const start = performance.now();
    const result = await SECTIONS[name](bench);
    if (!result) continue;
    results[name] = result;
    const seconds = Math.round((performance.now() - start) / 1000);
    console.log(`\n## ${name} (${seconds} s)\n\n${await Page.format(result.text)}`);
  }
  await page?.write(results);
} finally {
  await bench.stop();
}
