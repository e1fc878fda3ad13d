import { Chosen } from '../choices';
import { merge, remove, throughCursor, update } from './change';
import { family } from './family';
import { Generator, NOTHING } from './generator';
import { insert } from './insert';
import { query, withClause } from './select';
import { spell } from './spelling';

export const statements = (world) => new Chosen((choose) => statementOf(choose, world));

/** A string of statements that is valid in that world, with its `values`, `writes` and `refusable`. */
export function statementOf(choose, world) {
  const g = new Generator(choose, world);
  const several = (make) => {
    g.takesParameters = false;
    return make().join(' ; ');
  };
  const cursor = () => [`DECLARE c CURSOR FOR ${read(g)}`, 'FETCH ALL FROM c', 'CLOSE c'];
  const sql = choose.oneOf(
    [40, () => statement(g, true)],
    [2, () => family(g)],
    [3, () => several(() => [...choose.several(2, () => statement(g, false)), statement(g, true)])],
    [1, () => several(() => (choose.chance(50) ? throughCursor(g) : cursor()))],
  );
  const ending = choose.pick(['', '', ' ;']);
  return { ...choose.nest(() => spell(g, sql + ending)), writes: g.writes, refusable: g.refusable };
}

function read(g: Generator) {
  g.budget = 2 + g.choose.below(6);
  return query(g, NOTHING, undefined, true).sql;
}

/**
 * Only the last statement of a string deletes parents: the reference would go on showing their children.
 * No statement writes a table twice, since the order of its parts is not defined.
 */
function statement(g: Generator, isLast) {
  const { choose, world } = g;
  const unwritten = [...world.tables];
  const write = (scope, isMerge, recursiveNames = []) => {
    // PostgreSQL takes a target with the name of a recursive CTE for a reference to it.
    const table = choose.pick(unwritten.filter(({ name }) => !recursiveNames.includes(name)));
    unwritten.splice(unwritten.indexOf(table), 1);
    const mayDelete = isLast || !world.tables.some(({ keys }) => keys.some(({ parent }) => parent === table));
    if (isMerge) return merge(g, table, scope, mayDelete);
    return choose.oneOf(
      [!table.fixed && 5, () => insert(g, table, scope)],
      [4, () => update(g, table, scope)],
      [mayDelete && 2, () => remove(g, table, scope)],
    );
  };
  const body = (scope, recursiveNames) =>
    choose.chance(50) ? write(scope, choose.chance(15) && world.major >= 17, recursiveNames) : undefined;
  const withWrites = (percent, isMerge, main) => {
    g.budget = 1 + choose.below(4);
    const { sql, scope } = withClause(g, NOTHING, percent, { mayRecurse: !isMerge, body });
    return sql + main(scope);
  };
  return choose.oneOf(
    [10, () => read(g)],
    [9, () => withWrites(20, false, (scope) => write(scope, false).sql)],
    [2, () => withWrites(15, true, (scope) => write(scope, true).sql)],
    [1, () => withWrites(100, false, (scope) => `SELECT * FROM (${query(g, scope).sql}) q`)],
  );
}
