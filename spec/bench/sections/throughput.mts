// The library beside a filter that is written by hand, and beside row-level security.

import { installNode } from '../../ecosystem/install.mjs';
import { drawChart } from '../chart.mjs';
import { duration, median, spread, table } from '../figures.mjs';
import { applyPolicies } from '../policies.mjs';
import { race, WORKLOADS } from '../race.mjs';

export const BY_HAND = { label: 'filter written by hand', kind: 'byHand', storage: true };
const AGAIN = { ...BY_HAND, label: 'the same again, as a measure of noise' };
export const NAMED = { ...BY_HAND, label: 'by hand, as a named statement', named: true };
const NO_STORAGE = { label: 'by hand, without AsyncLocalStorage', kind: 'byHand' };
export const ISOLATED = { label: 'pg-data-isolation', kind: 'isolated' };
export const STRICT = { ...ISOLATED, label: 'with strict', options: { strict: true } };
export const PREPARED = {
  ...ISOLATED,
  label: 'with strict and prepare',
  options: { strict: true, prepare: true },
};
const SECURED = { label: 'row-level security', kind: 'secured' };
const PIPELINED = { label: 'row-level security, pipelined', kind: 'secured', pipeline: true };
const BY_TENS = { label: 'row-level security, 10 to a transaction', kind: 'secured', queries: 10 };

const workloads = ['lookup', 'page', 'insert'];
const head = workloads.map((workload) => WORKLOADS[workload]);
const shardingKeys = { projects: 'org_id', users: 'org_id', issues: 'org_id', comments: 'org_id' };
export const tracker = (bench) => bench.database(['tracker', 'secured']);

export async function throughput(bench) {
  const options = { strict: true, strategy: 'rewrite+rls' };
  const withPolicies = await bench.database(['tracker'], (url) =>
    applyPolicies(url, { shardingKeys, ...options }),
  );
  const both = { ...ISOLATED, label: 'with strict and rewrite+rls', options, url: withPolicies };
  const ours = [ISOLATED, STRICT, PREPARED, both];
  const contenders = [BY_HAND, AGAIN, NAMED, NO_STORAGE, ...ours, SECURED, PIPELINED, BY_TENS];
  const result = await race(bench, {
    probe: 'pg',
    url: await tracker(bench),
    contenders,
    workloads,
    rounds: 31,
  });
  const row = (label, contender, base) => [
    label,
    ...workloads.map((workload) => spread(result.ratios(contender, base, workload))),
  ];

  return {
    text: [
      table(
        ['Throughput ÷ that of a filter written by hand', ...head],
        contenders.slice(1).map((contender) => row(contender.label, contender, BY_HAND)),
      ),
      table(
        ['Throughput ÷ that of row-level security', ...head],
        [STRICT, both].flatMap((contender) => [
          row(contender.label, contender, SECURED),
          row(`${contender.label}, against pipelined`, contender, PIPELINED),
        ]),
      ),
      result.absolute([BY_HAND, ISOLATED, STRICT]),
    ].join('\n'),
    chart: drawChart({
      title: 'Queries a second, relative to a filter written by hand',
      note: 'Medians; the lines span the middle half of the rounds. Drawn by npm run bench.',
      panels: head,
      rows: [NAMED, BY_HAND, ...ours, PIPELINED, SECURED].map((contender) => ({
        label: contender.label,
        highlighted: ours.includes(contender),
        panels: workloads.map((workload) => result.ratios(contender, BY_HAND, workload)),
      })),
    }),
  };
}

export async function sequelize(bench) {
  const contenders = [BY_HAND, ISOLATED, STRICT];
  const result = await race(bench, {
    probe: 'sequelize',
    url: await tracker(bench),
    contenders,
    workloads,
    rounds: 31,
  });
  const rows = [ISOLATED, STRICT].map((contender) => [
    contender.label,
    ...workloads.map((workload) => spread(result.ratios(contender, BY_HAND, workload))),
  ]);
  return { text: table(['Throughput ÷ that of a filter written by hand', ...head], rows) };
}

/** From Node 24 on, AsyncLocalStorage needs no hook on each promise. */
export async function node24(bench) {
  const node = await installNode(24);
  const url = await tracker(bench);
  const rows = [];
  for (const [probe, via, shown] of [
    ['pg', '', [AGAIN, NAMED, ISOLATED, STRICT, PREPARED]],
    ['sequelize', ', through Sequelize', [ISOLATED, STRICT]],
  ] as const) {
    const contenders = [BY_HAND, ...shown].map((contender) => ({ ...contender, node }));
    const result = await race(bench, { probe, url, contenders, workloads: ['lookup'], rounds: 31 });
    const [base, ...others] = contenders;
    rows.push(...others.map((each) => [each.label + via, spread(result.ratios(each, base, 'lookup'))]));
  }
  return { text: table(['Throughput ÷ that of a filter written by hand', WORKLOADS.lookup], rows) };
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
  const result = await race(bench, {
    probe: 'pg',
    url: await tracker(bench),
    contenders,
    workloads: ['lookup'],
    rounds: 31,
  });
  const rows = contenders.map((contender) => [
    contender.label,
    contender === none ? '1' : spread(result.ratios(contender, none, 'lookup')),
    duration(median(result.samples(contender, 'lookup', 'cpu'))),
  ]);
  return { text: table(['Hooks', 'Throughput of the lookup', "Node's CPU time for each"], rows) };
}
