import { askProbe } from '../bench.mjs';
import { duration, median, table, whole } from '../figures.mjs';

const LISTS = [1000, 10_000, 100_000];
const STATEMENTS = [
  ['rows', 'rows inserted, key added', LISTS],
  ['keyedRows', 'rows inserted, key checked', LISTS],
  ['items', '`IN` items', LISTS],
  ['joins', 'joins', [10, 100]],
] as const;

const SETTINGS = [
  { tables: 10, organizations: 1 },
  { tables: 5000, organizations: 1 },
  { tables: 10, organizations: 100_000 },
];

export async function growth({ quick }) {
  const bySize = [];
  for (const [statement, label, sizes] of STATEMENTS) {
    const samples = await askProbe('growth', { statement, sizes, rounds: quick ? 1 : 3 });
    for (const size of sizes) {
      const time = median(samples[size]);
      bySize.push([`${whole(size)} ${label}`, duration(time), duration(time / size)]);
    }
  }

  const samples = await askProbe('growth', { settings: SETTINGS, rounds: quick ? 5 : 21 });
  const bySetting = SETTINGS.map(({ tables, organizations }, index) => [
    whole(tables),
    whole(organizations),
    ...['seen', 'unseen'].map((name) => duration(median(samples[`${name} ${index}`]))),
  ]);
  return {
    text: [
      table(['A new statement with', 'CPU time', 'For each'], bySize),
      table(['Tables in the map', 'Organizations', 'Seen before', 'Never seen'], bySetting),
    ].join('\n'),
  };
}
