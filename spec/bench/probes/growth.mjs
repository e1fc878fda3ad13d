import { setTimeout as sleep } from 'node:timers/promises';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import { answer, interleave, shardingKeys, timeEach } from './probe.mjs';
import { pageStatement, pageValues } from './statement.mjs';

const list = (count, item, separator = ', ') =>
  Array.from({ length: count }, (_, n) => item(n)).join(separator);

/** `name` gives each statement a shape of its own, so that none is answered from the cache. */
const STATEMENTS = {
  rows: (size, name) =>
    `INSERT INTO issues AS ${name} (id, title) VALUES ${list(size, (n) => `(${n}, 'Issue ${n}')`)}`,
  keyedRows: (size, name) =>
    `INSERT INTO issues AS ${name} (id, org_id, title) VALUES ${list(size, (n) => `(${n}, 42, 'Issue ${n}')`)}`,
  items: (size, name) => `SELECT * FROM issues AS ${name} WHERE id IN (${list(size, String)})`,
  joins: (size, name) =>
    `SELECT ${name}.id FROM issues AS ${name} ` +
    list(size, (n) => `${n % 2 ? 'LEFT ' : ''}JOIN users u${n} ON u${n}.id = ${name}.author_id`, ' '),
};

let serial = 0;

async function isolationOf(tables) {
  const more = Array.from({ length: tables - Object.keys(shardingKeys).length }, (_, n) => [
    `t${n}`,
    'org_id',
  ]);
  const isolation = createIsolation({ shardingKeys: { ...shardingKeys, ...Object.fromEntries(more) } });
  await isolation.ready;
  return isolation;
}

async function bySize({ statement, sizes, rounds }) {
  const { rewrite } = await isolationOf(10);
  const atSize = (size) => async () => {
    const count = Math.ceil((statement === 'joins' ? 5000 : 20_000) / size);
    const textOf = () => STATEMENTS[statement](size, `a${++serial}`);
    const time = withOrganization(42, () => timeEach(count, textOf, (text) => rewrite(text)));
    await sleep(50); // After a large statement the parser is replaced.
    return time;
  };
  return interleave(Object.fromEntries(sizes.map((size) => [size, atSize(size)])), { rounds, warmUp: 1 });
}

async function bySetting({ settings, rounds }) {
  const cases = {};
  for (const [index, { tables, organizations }] of settings.entries()) {
    const { rewrite } = await isolationOf(tables);
    const send = (text) =>
      withOrganization(1_000_000 + (++serial % organizations), () => rewrite(text, pageValues));
    cases[`seen ${index}`] = () => timeEach(20_000, () => pageStatement(), send);
    cases[`unseen ${index}`] = () => timeEach(150, () => pageStatement({ alias: `a${++serial}` }), send);
  }
  return interleave(cases, { rounds, warmUp: 4 });
}

answer((request) => (request.statement ? bySize(request) : bySetting(request)));
