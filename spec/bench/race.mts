// Queries a second on a real server. Contenders take short turns, in an order that is drawn anew each time.

import { startProbe } from './bench.mjs';
import { duration, median, ratios, table, whole } from './figures.mjs';

export const WORKLOADS = {
  lookup: 'Lookup',
  page: 'Join page',
  insert: 'Insert',
  oneParent: 'Through one parent',
  threeParents: 'Through three',
  membership: 'Through a membership',
  references: 'Insert with three references',
};
/** Short, since the machine's own speed changes from one tenth of a second to the next. */
const TURN_MS = 30;
/** Not timed. A process that has waited through the others' turns is cold, and its live catalog is due for a check. */
const LEAD_IN_MS = 10;
/** A round adds up this many turns of each contender. The lookup's differences are the smallest, so it gets more. */
const turnsInRound = (workload) => (workload === 'lookup' ? 16 : 6);
/** V8 is still compiling the path of a query after the first ten thousand, and that would be timed with it. */
export const WARM_UP_QUERIES = 40_000;

/** A contender without a `url` of its own runs on `url`. */
export async function race(bench, { probe, url, contenders, workloads, rounds }) {
  const runners = contenders.map((contender) => ({
    process: startProbe(probe, { url, ...contender }),
    rounds: Object.fromEntries(workloads.map((workload) => [workload, []])),
  }));
  try {
    for (const workload of workloads) {
      for (const { process } of runners)
        await warmUp(process, workload, warmUpCount(bench, workload === workloads[0]));
      for (let round = 0; round < (bench.quick ? 5 : rounds); round++) {
        const turns = await takeTurns(runners, workload);
        for (const runner of runners) runner.rounds[workload].push(together(turns.get(runner)));
      }
    }
  } finally {
    await Promise.all(runners.map(({ process }) => process.stop()));
  }

  const samples = (contender, workload, figure = 'perSecond') =>
    runners[contenders.indexOf(contender)].rounds[workload].map((round) => round[figure]);
  const cell = (contender, workload) =>
    `${whole(median(samples(contender, workload)))}/s, ${duration(median(samples(contender, workload, 'cpu')))}`;
  return {
    workloads,
    samples,
    ratios: (contender, base, workload) => ratios(samples(contender, workload), samples(base, workload)),
    absolute: (shown) =>
      table(
        [
          "Queries a second, and Node's CPU time for each",
          ...workloads.map((workload) => WORKLOADS[workload]),
        ],
        shown.map((contender) => [
          contender.label,
          ...workloads.map((workload) => cell(contender, workload)),
        ]),
      ),
  };
}

async function takeTurns(runners, workload) {
  const turns = new Map(runners.map((runner) => [runner, []]));
  for (let turn = 0; turn < turnsInRound(workload); turn++) {
    for (const runner of shuffled(runners)) {
      await runner.process.ask({ workload, milliseconds: LEAD_IN_MS });
      turns.get(runner).push(await runner.process.ask({ workload, milliseconds: TURN_MS }));
    }
  }
  return turns;
}

/** Sums, so that a cost which falls into few turns, as a garbage collection does, still counts. */
function together(turns) {
  const sum = (figure) => turns.reduce((total, turn) => total + turn[figure], 0);
  return { perSecond: (1000 * sum('count')) / sum('milliseconds'), cpu: sum('cpu') / sum('count') };
}

/** The first workload warms most of the code for the others. */
const warmUpCount = ({ quick }, isFirst) => WARM_UP_QUERIES / (isFirst ? 1 : 8) / (quick ? 4 : 1);

/** By count, since V8 optimizes by count: a slower machine needs longer. */
export async function warmUp(process, workload, queries) {
  for (let count = 0; count < queries;) count += (await process.ask({ workload, milliseconds: 500 })).count;
}

function shuffled(items) {
  const rest = [...items];
  return items.map(() => rest.splice(Math.floor(Math.random() * rest.length), 1)[0]);
}
