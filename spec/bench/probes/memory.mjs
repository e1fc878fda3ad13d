import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import QueryStream from 'pg-query-stream';
import { answer, fresh, shardingKeys } from './probe.mjs';
import { pageStatement, pageValues } from './statement.mjs';

const isolation = createIsolation({ shardingKeys });
await isolation.ready;
const rewrite = (text, values) => withOrganization(42, () => isolation.rewrite(fresh(text), values));

/** Collects twice, since memory outside the heap is released after the collection that finds it dead. */
async function settled() {
  for (let pass = 0; pass < 2; pass++) {
    await sleep(200);
    globalThis.gc();
  }
  const { heapUsed, rss } = process.memoryUsage();
  return { heap: heapUsed, resident: rss, cache: isolation.stats().cacheBytes };
}

/** How many of 1,000 statements that are in constant use had to be planned. */
function hotMisses() {
  const before = isolation.stats().cacheMisses;
  for (let n = 0; n < 1000; n++) rewrite(pageStatement({ alias: `hot${n}` }), pageValues);
  return isolation.stats().cacheMisses - before;
}

const TEXTS = {
  literals: (n) => pageStatement({ project: n, title: `'t${n}%'` }),
  shapes: (n) => `SELECT id AS c${n} FROM issues`,
};

async function distinct({ texts, count }) {
  assert.equal(hotMisses(), 1000);
  const before = await settled();
  let evicted = 0;
  for (let n = 1; n <= count; n++) {
    rewrite(TEXTS[texts](n));
    if (n % 5000 === 0) evicted += hotMisses();
  }
  return { before, after: await settled(), evicted };
}

async function huge({ bytes }) {
  assert.equal(hotMisses(), 1000);
  const before = await settled();
  const row = `(1, '${'x'.repeat(92)}'), `;
  rewrite(`INSERT INTO issues (id, title) VALUES ${row.repeat(bytes / row.length)}(2, '')`);
  return { before, after: await settled(), evicted: hotMisses() };
}

/** The heap is measured after a collection, ten times along the way. */
async function stream({ url, organization, count }) {
  const client = isolation.wrap(new pg.Client(url));
  await client.connect();
  const text = 'SELECT i.*, copy FROM issues i, generate_series(1, $1::int) AS copy';
  const heaps = [];
  let rows = 0;
  await withOrganization(organization, async () => {
    for await (const row of client.query(new QueryStream(text, [count / 10_000], { batchSize: 1000 }))) {
      assert.equal(Number(row.org_id), organization);
      if (++rows % (count / 10) > 0) continue;
      globalThis.gc();
      heaps.push(process.memoryUsage().heapUsed);
    }
  });
  assert.equal(rows, count);
  await client.end();
  return { heaps };
}

answer(async (request) => ({
  ...(await { distinct, huge, stream }[request.kind](request)),
  peak: process.resourceUsage().maxRSS * 1024,
}));
