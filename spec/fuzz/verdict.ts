// Decides whether one statement kept the promise.

import { isDeepStrictEqual } from 'node:util';
import { leadsHome } from './world';

const CROSS = 'CROSS_ORGANIZATION_WRITE';
const UNIQUE_VIOLATION = '23505';
const INTERNAL_ERROR = 'XX000';

const fault = (kind, detail = '') => ({ outcome: 'fault', kind, detail });
const describe = ({ code, message }) => `${code} ${message.replace(/".*"|\d+/g, '…')}`;

/**
 * `compared`   the same results and contents as the reference
 * `refused`    with good reason, which `kind` gives
 * `collided`   an inserted id is also a hidden row's, which a unique index sees; no hidden row changed
 * `invalid`    the reference fails too
 * `server bug` PostgreSQL raises an internal error, which no statement should be able to cause
 */
export function verdictOf({ world, statement, got, wanted, written, hidden }) {
  const writes = classify(world, written);
  const isRefusal = got.error?.name === 'IsolationError';
  if (isRefusal && got.error.code === CROSS && writes.has('outside'))
    return { outcome: 'refused', kind: 'it writes outside the scope' };
  const internal = [got.error, wanted.error].find((error) => error?.code === INTERNAL_ERROR);
  if (internal) return { outcome: 'server bug', kind: describe(internal) };
  if (wanted.error) {
    if (got.error) return { outcome: 'invalid', kind: describe(wanted.error) };
    return fault(`only the reference fails: ${describe(wanted.error)}`, wanted.error.message);
  }

  if (isRefusal) {
    // A refusal with a cause came from a check on the server, which must have met a row.
    const invited = got.error.cause ? undefined : statement.refusable.get(got.error.code);
    const reason = invited ?? (got.error.code === CROSS && excuse(writes));
    return reason
      ? { outcome: 'refused', kind: reason }
      : fault(`needless refusal: ${describe(got.error)}`, got.error.message);
  }
  if (got.error && !(writes.has('collides') && got.error.code === UNIQUE_VIOLATION))
    return fault(`server error: ${describe(got.error)}`, got.error.message);
  if (writes.has('outside') && !got.error) return fault('a write outside the scope went through');
  if (!writes.has('collides')) return compare(got, wanted, hidden);
  const changed = got.error ? [] : without(hidden, got.contents);
  return changed.length > 0 ? fault('hidden rows changed', changed.join('\n')) : { outcome: 'collided' };
}

function compare(got, wanted, hidden) {
  for (const part of ['command', 'columns', 'rowCount', 'rows']) {
    const [ours, theirs] = [got, wanted].map(({ results }) => results.map((result) => result[part]));
    if (!isDeepStrictEqual(ours, theirs))
      return fault(`different ${part}`, `got ${JSON.stringify(ours)}\nnot ${JSON.stringify(theirs)}`);
  }
  if (got.contents) {
    const expected = [...wanted.contents, ...hidden];
    const [extra, missing] = [without(got.contents, expected), without(expected, got.contents)];
    if (extra.length + missing.length > 0)
      return fault('different contents', `extra ${extra}\nmissing ${missing}`);
  }
  return { outcome: 'compared', hasRows: got.results.some(({ rowCount }) => rowCount > 0) };
}

/** A line that stands twice must stand twice among the others to go. */
export function without(lines, others) {
  const counts = new Map();
  for (const line of others) counts.set(line, (counts.get(line) ?? 0) + 1);
  return lines.filter((line) => counts.set(line, (counts.get(line) ?? 0) - 1).get(line) < 0);
}

function excuse(writes) {
  if (writes.has('collides') || writes.has('meets shared row'))
    return 'an upsert meets a row that it may not change';
  if (writes.has('keeps foreign key')) return 'it sets the keys of a row that also has a foreign owner';
  return writes.has('filled') ? 'the only key that it gives turns out to be NULL' : undefined;
}

/** What is special about the rows that the reference's triggers reported. */
function classify(world, written) {
  const found = new Set();
  for (const { schema, name, row, old, filled } of written) {
    const table = world.tables.find((candidate) => candidate.schema === schema && candidate.name === name);
    const isMade = (key) =>
      written.some(
        (other) => !other.old && other.name === key.parent?.name && other.row.id === row[key.name],
      );
    const given = table.keys.filter((key) => row[key.name] !== null);
    const astray = given.filter((key) => !leadsHome(world, key, row[key.name]) && !isMade(key));
    if (astray.length === given.length || astray.some((key) => old?.[key.name] !== row[key.name]))
      found.add('outside');
    else if (astray.length > 0) found.add('keeps foreign key');
    if (filled && !old) found.add('filled');

    const takesIdOf = (rows) => table.unique && !old && rows.some(({ id }) => id === row.id);
    if (takesIdOf(table.hidden)) found.add('collides');
    if (takesIdOf(table.shared)) found.add('meets shared row');
  }
  return found;
}
