// The probe's side of `startProbe`. It loads nothing of the package, which some probes must run without.

export const setup = JSON.parse(process.argv[2]);

export const shardingKeys = { projects: 'org_id', users: 'org_id', issues: 'org_id', comments: 'org_id' };

export function answer(handle) {
  process.on('message', async (request) => process.send({ result: await handle(request) }));
  process.on('disconnect', () => process.exit());
  process.send({ result: 'ready' });
}

/** Microseconds that all of this process's threads have run. Other processes disturb it less than a clock. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** A flat copy whose hash V8 has not computed yet, as a query builder's output is. */
export const fresh = (text) => Buffer.from(text).toString();

/** Microseconds for each call of `use`. The texts are made beforehand. */
export function timeEach(count, textOf, use) {
  const texts = Array.from({ length: count }, (_, index) => fresh(textOf(index)));
  const start = cpuTime();
  for (let index = 0; index < count; index++) use(texts[index], index);
  return (cpuTime() - start) / count;
}

/** Runs every case once in each round, after rounds that only warm up. Returns each case's samples. */
export async function interleave(cases, { rounds, warmUp }) {
  const samples = Object.fromEntries(Object.keys(cases).map((name) => [name, []]));
  for (let round = -warmUp; round < rounds; round++) {
    for (const [name, run] of Object.entries(cases)) {
      const sample = await run();
      if (round >= 0) samples[name].push(sample);
    }
  }
  return samples;
}
