// The values that a write stores. Whether a key stays inside the scope is for the reference to find out.

import { column, condition, sampleOf, value } from './expressions';
import type { Generator, Scope } from './generator';
import { identifier, relationName } from './names';

/** Where a value stands: `row` allows DEFAULT and untyped constants, `item` the constants, `typed` neither. */
export type Place = 'row' | 'item' | 'typed';

const isInteger = (type) => /int/.test(type);
const isText = (type) => /text|varchar/.test(type);

export function writtenValue(g: Generator, scope: Scope, table, target, place: Place) {
  if (target.isKey) return writtenKey(g, scope, table, target, place);
  return g.choose.oneOf(
    [6, () => value(g, scope, target.type)],
    [place !== 'typed' && 5, () => g.untyped(g.choose.chance(10) ? null : sampleOf(g, target.type))],
    [place === 'row' && 1, () => 'DEFAULT'],
    [target.type === 'text' && 1, () => `(${condition(g, scope)})::TEXT`],
  );
}

/** A key that is left to its default. */
export function leaveOut(g: Generator, table, key) {
  if (!key.parent && g.world.own.length > 1)
    g.refusable.set('NO_ORGANIZATION', 'it leaves out the key under withOrganizations');
  if (table.keys.every(({ parent }) => parent)) spellsStrayKey(g);
}

/** Such a statement may be refused before it is sent, so even when it would write no row. */
function spellsStrayKey(g: Generator) {
  g.refusable.set('CROSS_ORGANIZATION_WRITE', 'it spells out a foreign key, or none, but writes no such row');
}

export function keyValue({ choose, world }: Generator, { parent }, foreignPercent = 7) {
  const ids = (rows) => rows.map(({ id }) => id);
  const own = parent ? ids(parent.owned) : world.own;
  const foreign = parent ? [...ids(parent.hidden), ...ids(parent.shared), 99] : world.foreign;
  const isForeign = choose.chance(foreignPercent) || own.length === 0;
  return { id: choose.pick(isForeign ? foreign : own), isForeign };
}

function writtenKey(g: Generator, scope: Scope, table, key, place: Place) {
  const { choose } = g;
  const type = key.sqlType.replace(/\(.*/, '');
  const typed = (percent?) => g.cast(g.untyped(keyValue(g, key, percent).id), type);
  const nothing = () => {
    spellsStrayKey(g);
    return place === 'typed' || choose.chance(20) ? g.cast('NULL', type) : g.untyped(null);
  };
  const byDefault = () => {
    leaveOut(g, table, key);
    return 'DEFAULT';
  };
  const sources = scope.columns.filter((other) =>
    key.parent ? other.name === key.name : other.type === 'key',
  );
  const copied = () => {
    const { sql, sqlType = '' } = choose.pick(sources);
    const isAssignable = sqlType === key.sqlType || isText(type) || (isInteger(type) && isInteger(sqlType));
    return isAssignable && place !== 'typed' ? sql : g.cast(key.parent ? sql : g.cast(sql, 'text'), type);
  };
  const lookedUp = () => {
    const owner = key.parent ?? choose.pick(g.world.tables.filter((other) => typeof other.key === 'string'));
    const picked = `${choose.pick(['MAX', 'MIN'])}(${key.parent ? 'k.id' : `k.${identifier(owner.key)}::TEXT`})`;
    const sql = `(SELECT ${picked} FROM ${relationName(g, owner, scope.ctes)} k)`;
    return key.parent ? sql : g.cast(sql, type);
  };
  return choose.oneOf(
    [24, () => constantKey(g, key, type, place)],
    [sources.length > 0 && 10, copied],
    [4, lookedUp],
    [3, () => `COALESCE(NULL, ${typed()})`],
    [3, () => `CASE WHEN ${condition(g, scope)} THEN ${typed()} ELSE ${typed(30)} END`],
    [isInteger(type) && 2, () => `${typed()} + 0`],
    [key.parent && 1, () => column(g, scope, 'int')],
    [table.keys.length > 1 ? 12 : 1, nothing],
    [place === 'row' && (key.parent || g.world.own.length > 1 ? 1 : 5), byDefault],
  );
}

function constantKey(g: Generator, key, type, place: Place) {
  const { id, isForeign } = keyValue(g, key);
  if (isForeign) spellsStrayKey(g);
  const isNumber = /^\d+$/.test(id);
  const isLoose = place !== 'typed';
  // Another spelling is the same id to an integer or uuid column, and another id to a text column.
  const respelled = () => (isNumber ? g.choose.pick([`0${id}`, ` ${id}`, `+${id}`]) : id.toUpperCase());
  const fraction = () => g.verbatim(`${id}${g.choose.pick(key.parent ? ['.0'] : ['.0', '.4', '.6', 'e0'])}`);
  return g.choose.oneOf(
    [isLoose && isNumber && 8, () => String(id)],
    [isLoose && 12, () => g.untyped(id)],
    [6, () => g.cast(g.untyped(id), type)],
    [isLoose && isNumber && 1, () => g.cast(g.untyped(id), 'bigint')],
    [isLoose && 1, () => `(${g.untyped(id)})`],
    [isLoose && (isNumber || /^\w{8}-/.test(id)) && 2, () => g.untyped(respelled())],
    [isLoose && isNumber && 1, fraction],
  );
}
