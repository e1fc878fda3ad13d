// A parent and its child, and perhaps a grandchild, written by one statement.

import { list, type Generator, type Scope } from './generator';
import { insertedColumns, rowOf } from './insert';
import { identifier, rangeName, relationName } from './names';

export function family(g: Generator) {
  const { choose, world } = g;
  g.writes = true;
  const links = world.tables.flatMap((table) =>
    table.keys.filter(({ parent }) => parent).map((key) => ({ table, key })),
  );
  const { table, key } = choose.pick<{ table; key }>(links);
  const above = key.parent.keys.find(({ parent }) => parent);
  const taken = new Set<string>();
  const definitions = [];
  let scope: Scope = { columns: [], ctes: [] };

  const define = (parent, link?, made?) => {
    const id = g.freshId();
    const name = choose.chance(30) && !taken.has(parent.name) ? parent.name : rangeName(g, taken);
    const [columns, returning, output] = choose.pick([
      ['', ' RETURNING id', 'id'],
      ['', ' RETURNING *', 'id'],
      ['', ` RETURNING name, ${parent.name}.id AS ref`, 'ref'],
      [' (n, ref)', ' RETURNING name, id', 'ref'],
      ['', '', undefined],
    ]);
    definitions.push(
      `${identifier(name)}${columns} AS (${insertRow(g, scope, parent, id, link, made)}${returning})`,
    );
    taken.add(name);
    scope = { ...scope, ctes: [{ name }, ...scope.ctes] };
    return { id, name: identifier(name), output };
  };
  const made =
    above && choose.chance(50) ? define(key.parent, above, define(above.parent)) : define(key.parent);
  const last = choose.oneOf(
    [4, () => insertRow(g, scope, table, g.freshId(), key, made)],
    [1, () => `UPDATE ${table.name} SET ${key.name} = ${idOf(g, made)}`],
  );
  return `WITH ${list(definitions)} ${last} RETURNING *`;
}

function idOf(g: Generator, { id, name, output }) {
  return g.choose.oneOf(
    [1, () => String(id)],
    [1, () => g.untyped(id)],
    [output && 3, () => `(SELECT ${output} FROM ${name})`],
  );
}

function insertRow(g: Generator, scope: Scope, table, id, link, made) {
  const { sql, columns } = insertedColumns(g, table, [link]);
  const row = (place, parent) =>
    list(rowOf(g, scope, table, columns, place, { id: String(id), [link?.name]: parent }));
  const rows = g.choose.oneOf(
    [1, () => `VALUES (${row('row', made && idOf(g, made))})`],
    [made?.output && 1, () => `SELECT ${row('item', `m.${made.output}`)} FROM ${made.name} m`],
  );
  return `INSERT INTO ${relationName(g, table, [])}${sql} ${rows}`;
}
