import { createRequire } from 'node:module';
import { answer, shardingKeys } from './probe.mjs';
import { pageStatement, pageValues } from './statement.mjs';

const require = createRequire(import.meta.url);

answer(async () => {
  const steps = {};
  async function step(name, run) {
    const start = performance.now();
    const result = await run();
    steps[name] = { time: 1000 * (performance.now() - start), resident: process.memoryUsage.rss() };
    return result;
  }
  const pg = await step('pg', () => require('pg'));
  const { createIsolation, withOrganization } = await step('load', () => require('pg-data-isolation'));
  const isolation = await step('ready', async () => {
    const isolation = createIsolation({ shardingKeys });
    isolation.install(pg);
    await isolation.ready;
    return isolation;
  });
  await step('first', () => withOrganization(42, () => isolation.rewrite(pageStatement(), pageValues)));
  return steps;
});
