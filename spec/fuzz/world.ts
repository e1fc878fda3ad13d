// A world is one kind of key, random rows, a scope and a configuration. Who owns a row is decided here,
// in JavaScript, by code that shares nothing with the library.

import fc from 'fast-check';
import { keyKinds, tables, views } from '../../fixtures/fuzz/tables';
import { Chosen } from './choices';

export const WORDS = ['a', 'b', 'ab', "it's", 'é😀', '-- /* $1'];
export const ROWS = 9;

/** Consecutive numbers go through every combination of key kind, catalog and one or two organizations. */
export function createWorld(number, major) {
  const make = (choices) => {
    const { types, ids } = keyKinds[number % keyKinds.length];
    const order = choices.shuffled(ids);
    const own = order.slice(0, number % 3 === 2 ? 2 : 1);
    const world = {
      number,
      major,
      hasCatalog: (number + (number >> 2)) % 2 === 1,
      scope: own.length > 1 ? own : own[0],
      own: own.map(String),
      foreign: order.slice(own.length).map(String),
      tables: [],
      views: views.map((view) => relationOf(view, types, [])),
    };
    for (const definition of tables) {
      const table = relationOf(definition, types, world.tables);
      world.tables.push(Object.assign(table, populate(choices, world, table)));
    }
    return world;
  };
  return fc.sample(new Chosen(make), { seed: number, numRuns: 1 })[0];
}

function relationOf(definition, types, earlier) {
  const { key = {}, schema = 'public' } = definition;
  const parents = typeof key === 'string' ? { [key]: 'organizations' } : key;
  const columns = Object.entries<string>(definition.columns).map(([name, type]) => ({
    name,
    type: type in types ? 'key' : type,
    sqlType: types[type] ?? (type === 'int' ? 'integer' : type),
    isKey: name in parents,
    parent: earlier.find((table) => table.name === parents[name] && !table.fixed),
  }));
  return { ...definition, schema, columns, keys: columns.filter(({ isKey }) => isKey) };
}

/** References are random, so many of them cross organizations or lead nowhere. */
function populate(choices, world, table) {
  const ids = [...world.own, ...world.foreign];
  const valueOf = ({ name, type, isKey }, index) => {
    if (name === 'id') return table.fixed ? ids[index] : index + 1;
    if (choices.chance(isKey && table.keys.length > 1 ? 45 : isKey && table.sharedRows ? 30 : 10))
      return null;
    if (type === 'key') return choices.pick([ids[0], ...ids]);
    return type === 'int' ? 1 + choices.below(ROWS) : choices.pick(WORDS);
  };
  const rows = Array.from({ length: table.fixed ? ids.length : ROWS }, (_, index) =>
    Object.fromEntries(table.columns.map((column) => [column.name, valueOf(column, index)])),
  );
  const owned = rows.filter(
    (row) => table.keys.length === 0 || table.keys.some((key) => leadsHome(world, key, row[key.name])),
  );
  const shared = rows.filter((row) => table.sharedRows && row[table.keys[0].name] === null);
  const hidden = rows.filter((row) => !owned.includes(row) && !shared.includes(row));
  return { rows, owned, shared, hidden };
}

export function leadsHome({ own }, { parent }, value) {
  if (value === null) return false;
  return parent ? parent.owned.some(({ id }) => id === value) : own.includes(String(value));
}

/** The options of createIsolation, but for the catalog. */
export function optionsOf({ tables, views }) {
  const entry = ({ schema, name }) => (name === 'invoices' ? `${schema}.${name}` : name);
  const keyed = [...tables, ...views].filter(({ key }) => key);
  return {
    shardingKeys: Object.fromEntries(keyed.map((relation) => [entry(relation), relation.key])),
    sharedTables: tables.filter(({ key }) => !key).map(entry),
    sharedRows: tables.filter(({ sharedRows }) => sharedRows).map(entry),
  };
}
