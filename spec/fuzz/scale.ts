/** FUZZ_SCALE=50 makes the specs of the scanner and the cache run fifty times as many cases. */
const SCALE = Number(process.env.FUZZ_SCALE ?? 1);

export const runs = (count) => ({ seed: 1, numRuns: count * SCALE });
export const timeout = 60_000 * SCALE;
