// Turns the `shardingKeys` option into linked tables, and rejects a map that cannot mean anything.

import { closest } from 'fastest-levenshtein';
import { IsolationError, quoted } from '../errors';
import type { CatalogRelation } from './catalog';
import { formatName, NameIndex, parseName, type Name } from './names';

/** A column that holds the organization, or columns that each point at a parent table. */
export type ShardingKey = string | Readonly<Record<string, string | { table: string; column?: string }>>;

/** An entry of the map. A row belongs to an organization when any of its key columns leads there. */
export interface KeyedTable extends Name {
  readonly keys: readonly KeyColumn[];
  readonly sharedRows: boolean;
}

export interface KeyColumn {
  readonly column: string;
  /** Absent when the column holds the organization itself. */
  readonly parent?: Parent;
}

export interface Parent extends Name {
  readonly table: KeyedTable;
  readonly column: string;
}

export interface KeyOptions {
  readonly shardingKeys: Readonly<Record<string, ShardingKey>>;
  readonly sharedRows: readonly string[];
  readonly organizationTable: string;
}

interface Entry extends Name {
  readonly key: ShardingKey;
}

export function invalidMap(message: string): IsolationError {
  return new IsolationError('INVALID_CONFIG', message);
}

export function linkKeyedTables(
  options: KeyOptions,
  relations: NameIndex<CatalogRelation>,
): NameIndex<KeyedTable> {
  const list = Object.entries(options.shardingKeys).map(([name, key]): Entry => ({
    ...parseName(name),
    key,
  }));
  const entries = new NameIndex(list);
  const root = new NameIndex([parseName(options.organizationTable)]);
  const withSharedRows = new Set(options.sharedRows.map((name) => entryFor(parseName(name), 'sharedRows')));
  const linked = new Map<Entry, KeyedTable>();
  const path: Entry[] = [];

  function entryFor(name: Name, namedBy: string): Entry {
    const exact = entries.exact(name);
    const [entry, other] = exact ? [exact] : entries.matching(name);
    if (entry && !other) return entry;
    const problem = entry ? 'is in several schemas. Add its schema' : 'is not in shardingKeys. Give it a key';
    throw invalidMap(`${namedBy} names ${quoted(formatName(name))}, which ${problem}.`);
  }

  function link(entry: Entry): KeyedTable {
    const known = linked.get(entry);
    if (known) return known;
    if (entry.name === '*')
      throw invalidMap('shardingKeys takes no wildcard. Use inferShardingKeys() to list the tables.');
    if (path.includes(entry)) {
      const cycle = [...path.slice(path.indexOf(entry)), entry].map((step) => quoted(formatName(step)));
      throw invalidMap(
        `shardingKeys has a cycle: ${cycle.join(' → ')}. Every chain must end at an organization.`,
      );
    }
    path.push(entry);
    const keys =
      typeof entry.key === 'string'
        ? [{ column: entry.key }]
        : Object.entries(entry.key).map(([column, to]) =>
            linkColumn(entry, column, typeof to === 'string' ? { table: to } : to),
          );
    path.pop();
    for (const { column } of keys) requireColumn(entry, column, relations);
    const table = { schema: entry.schema, name: entry.name, keys, sharedRows: withSharedRows.has(entry) };
    linked.set(entry, table);
    return table;
  }

  function linkColumn(child: Entry, column: string, to: { table: string; column?: string }): KeyColumn {
    const name = parseName(to.table);
    if (root.matching(name).length > 0) {
      const rootKey = entries.matching(name)[0]?.key ?? 'id';
      if (to.column === undefined || to.column === rootKey) return { column };
    }
    const table = link(entryFor(name, `The key of ${quoted(formatName(child))}`));
    const parent = { schema: name.schema ?? table.schema, name: name.name, table };
    const referenced = to.column ?? referencedColumn(child, column, parent, relations);
    requireColumn(parent, referenced, relations);
    return { column, parent: { ...parent, column: referenced } };
  }

  return new NameIndex(list.map(link));
}

function referencedColumn(
  child: Name,
  column: string,
  parent: Omit<Parent, 'column'>,
  relations: NameIndex<CatalogRelation>,
) {
  const foreignKey = relations
    .matching(child)
    .flatMap((relation) => relation.foreignKeys)
    .find((key) => key.table.name === parent.name && key.columns.length === 1 && key.columns[0] === column);
  const columns = foreignKey?.referencedColumns ?? relations.matching(parent)[0]?.primaryKey ?? [];
  if (columns.length === 1 && columns[0] !== undefined) return columns[0];
  // Under PRIMARY KEY (org_id, id), two organizations may both have an id 1, and both would own its children.
  if (parent.table.keys.some((key) => columns.includes(key.column))) {
    throw invalidMap(
      `${quoted(formatName(child))} is owned through ${quoted(formatName(parent))}, whose primary key is unique only ` +
        'within an organization. Name a column that is unique across them, as { table, column }.',
    );
  }
  return 'id';
}

/** An entry for a table that the catalog lacks is left to the audit: the table may come with the next migration. */
function requireColumn(table: Name, column: string, relations: NameIndex<CatalogRelation>): void {
  const columns = relations.matching(table).flatMap((relation) => relation.columns.map(({ name }) => name));
  if (columns.length === 0 || columns.includes(column)) return;
  throw invalidMap(
    `shardingKeys names the column ${quoted(column)} of ${quoted(formatName(table))}, which does not exist. ` +
      `Did you mean ${quoted(closest(column, columns))}?`,
  );
}
