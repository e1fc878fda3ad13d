// Keeps a pool busy for a moment on behalf of 100 organizations, and counts the queries.

import { cpuTime } from './probe.mjs';

export const POOL_SIZE = 10;
const CALLERS = 40;

const below = (count) => Math.floor(Math.random() * count);

/** The id of one of the organization's rows, in a table of tracker.sql that has `rows` in all. */
export const ownRow = (organization, rows) => below(rows / 100) * 100 + organization - 1;

/** A contender that lost its filter, or its rows, must not look fast. */
export function checkRows(rows, count, organization) {
  if (rows.length !== count || Number(rows[0].org_id) !== organization)
    throw new Error(`Expected ${count} rows of organization ${organization}, got ${JSON.stringify(rows)}`);
}

/** `request(organization)` sends `queries` queries. */
export async function load(request, milliseconds, queries = 1) {
  const [start, cpu] = [performance.now(), cpuTime()];
  let count = 0;
  const caller = async () => {
    for (; performance.now() - start < milliseconds; count += queries) await request(1 + below(100));
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return { count, milliseconds: performance.now() - start, cpu: cpuTime() - cpu };
}
