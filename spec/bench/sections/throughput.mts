// Queries a second on a real server. Contenders take short turns, in an order that is drawn for each round.

import { startProbe } from '../bench.mjs';
import { drawChart } from '../chart.mjs';
import { duration, goal, median, ratios, spread, table, whole } from '../figures.mjs';

const WORKLOADS = { lookup: 'Lookup', page: 'Join page', insert: 'Insert' };
const TURN_MS = 150;
const WARM_UP_QUERIES = { lookup: 12_000, page: 2000, insert: 4000 };

const BY_HAND = { label: 'filter written by hand', kind: 'byHand', storage: true };
const AGAIN = { ...BY_HAND, label: 'the same again, as a measure of noise' };
const ISOLATED = { label: 'pg-data-isolation', kind: 'isolated' };
const NO_STORAGE = { label: 'by hand, without AsyncLocalStorage', kind: 'byHand' };
const SECURED = { label: 'row-level security', kind: 'secured' };
const PIPELINED = { label: 'row-level security, pipelined', kind: 'secured', pipeline: true };
const BY_TENS = { label: 'row-level security, 10 to a transaction', kind: 'secured', queries: 10 };

export async function throughput(bench) {
  const contenders = [BY_HAND, AGAIN, ISOLATED, NO_STORAGE, SECURED, PIPELINED, BY_TENS];
  const race = await run(bench, 'pg', contenders, Object.keys(WORKLOADS), 41);
  const against = (other, least?, workloads = race.workloads) => [
    other.label,
    ...race.workloads.map((workload) => spread(race.ratios(ISOLATED, other, workload))),
    least === undefined
      ? ''
      : goal(
          `at least ${least}${workloads.length === 1 ? ' on the lookup' : ''}`,
          workloads.every((workload) => median(race.ratios(ISOLATED, other, workload)) >= least),
        ),
  ];
  const storage = race.workloads.map((workload) => spread(race.ratios(BY_HAND, NO_STORAGE, workload)));
  const head = Object.values(WORKLOADS);
  return {
    text: [
      race.absolute(),
      table(
        ['Throughput of pg-data-isolation against', ...head, 'Goal'],
        [
          against(BY_HAND, 0.97),
          against(NO_STORAGE),
          against(SECURED, 2.5, ['lookup']),
          against(PIPELINED, 1.5, ['lookup']),
          against(BY_TENS),
        ],
      ),
      table(
        ['Without this library', ...head],
        [
          ['with AsyncLocalStorage, against without', ...storage],
          [
            'two identical processes',
            ...race.workloads.map((name) => spread(race.ratios(AGAIN, BY_HAND, name))),
          ],
        ],
      ),
    ].join('\n'),
    chart: drawChart({
      title: 'Queries a second, relative to a filter written by hand',
      note: 'Medians; the lines span the middle half of the rounds. Drawn by npm run bench.',
      panels: head,
      rows: [NO_STORAGE, BY_HAND, ISOLATED, BY_TENS, PIPELINED, SECURED].map((contender) => ({
        label: contender.label,
        highlighted: contender === ISOLATED,
        panels: race.workloads.map((workload) => race.ratios(contender, BY_HAND, workload)),
      })),
    }),
  };
}

export async function sequelize(bench) {
  const race = await run(bench, 'sequelize', [BY_HAND, ISOLATED], Object.keys(WORKLOADS), 31);
  const ratio = race.workloads.map((workload) => spread(race.ratios(ISOLATED, BY_HAND, workload)));
  return { text: `${race.absolute()}| ratio | ${ratio.join(' | ')} |\n` };
}

export async function hooks(bench) {
  const using = (label, hooks, removed?) => ({ ...ISOLATED, label, hooks, removed });
  const none = using('none', []);
  const contenders = [
    none,
    using('none again, as a measure of noise', []),
    using('all of them used, then removed', ['onStats', 'onError', 'enabled', 'middleware'], true),
    using('`onStats` and `onError`', ['onStats', 'onError']),
    using('`enabled`', ['enabled']),
    using('one middleware', ['middleware']),
  ];
  const race = await run(bench, 'pg', contenders, ['lookup'], 31);
  const rows = contenders.map((contender) => [
    contender.label,
    contender === none ? '1' : spread(race.ratios(contender, none, 'lookup')),
    duration(median(race.samples(contender, 'lookup', 'cpu'))),
  ]);
  return { text: table(['Hooks', 'Throughput of the lookup', "Node's CPU time for each"], rows) };
}

async function run(bench, probe, contenders, workloads, rounds) {
  const url = await bench.database('tracker');
  const runners = contenders.map((contender) => ({
    process: startProbe(probe, { ...contender, url }),
    turns: Object.fromEntries(workloads.map((workload) => [workload, []])),
  }));
  try {
    for (const workload of workloads) {
      for (const { process } of runners) await warmUp(process, workload);
      for (let round = 0; round < (bench.quick ? 7 : rounds); round++) {
        for (const { process, turns } of shuffled(runners))
          turns[workload].push(await process.ask({ workload, milliseconds: TURN_MS }));
      }
    }
  } finally {
    await Promise.all(runners.map(({ process }) => process.stop()));
  }

  const samples = (contender, workload, figure = 'perSecond') =>
    runners[contenders.indexOf(contender)].turns[workload].map((turn) => turn[figure]);
  const cell = (contender, workload) =>
    `${whole(median(samples(contender, workload)))}/s, ${duration(median(samples(contender, workload, 'cpu')))}`;
  return {
    workloads,
    samples,
    ratios: (contender, base, workload) => ratios(samples(contender, workload), samples(base, workload)),
    absolute: () =>
      table(
        [
          "Queries a second, and Node's CPU time for each",
          ...workloads.map((workload) => WORKLOADS[workload]),
        ],
        contenders
          .filter((contender) => contender !== AGAIN)
          .map((contender) => [contender.label, ...workloads.map((workload) => cell(contender, workload))]),
      ),
  };
}

/** By count, since V8 optimizes by count: a slower machine needs longer. */
async function warmUp(process, workload) {
  for (let count = 0; count < WARM_UP_QUERIES[workload];)
    count += (await process.ask({ workload, milliseconds: TURN_MS })).count;
}

function shuffled(items) {
  const rest = [...items];
  return items.map(() => rest.splice(Math.floor(Math.random() * rest.length), 1)[0]);
}
