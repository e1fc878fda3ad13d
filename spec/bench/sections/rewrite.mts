import { askProbe } from '../bench.mjs';
import { digits, duration, goal, median, ratios, spread, table } from '../figures.mjs';

const CASES = [
  ['seen', 'seen before', 0.02],
  ['shape', 'of a known shape, with new literals', 0.1],
  ['unseen', 'never seen, verification included', 5],
] as const;

export async function rewrite({ quick }) {
  const samples = await askProbe('rewrite', { rounds: quick ? 9 : 41 });
  const rows = CASES.map(([name, label, most]) => {
    const parses = ratios(samples[name], samples.parse);
    const time = duration(median(samples[name]));
    return [label, time, spread(parses, digits), goal(`at most ${most}`, median(parses) <= most)];
  });
  return {
    text:
      table(['A statement', 'CPU time', 'In parses', 'Goal'], rows) +
      `\nOne parse of this statement, of ${samples.bytes} bytes, takes ${duration(median(samples.parse))}.`,
  };
}
