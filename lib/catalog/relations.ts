// Joins the flat lists about tables, views and sequences into the catalog's relations.

import type { CatalogRelation } from '../keys/catalog';
import type { CatalogRows, RelationRow } from './queries';
import { groupBy } from './snapshot';
import { UsesCollector } from './uses';

const KINDS = {
  r: 'table',
  p: 'partitioned table',
  f: 'foreign table',
  v: 'view',
  m: 'materialized view',
  S: 'sequence',
} as const;

export function relationReader(rows: CatalogRows): (row: RelationRow, extension?: string) => CatalogRelation {
  const names = new Map(rows.relations.map(({ id, schema, name }) => [id, { schema, name }]));
  const columns = groupBy(rows.columns, ({ of }) => of);
  const constraints = groupBy(rows.constraints, ({ of }) => of);
  const inheritance = groupBy(rows.inheritance, ({ of }) => of);
  const constrained = new Map(rows.constraints.map(({ id, of }) => [id, of]));

  const columnNames = (relation: string, numbers: number[] | null | undefined) =>
    (numbers ?? []).flatMap((n) => columns.get(relation)?.find(({ number }) => number === n)?.name ?? []);

  function foreignKeys(id: string): CatalogRelation['foreignKeys'] {
    return (constraints.get(id) ?? []).flatMap((key) => {
      const table = names.get(key.table);
      // A key into a partitioned table is stored again for each of its partitions.
      if (!table || constrained.get(key.copyOf) === id) return [];
      const referencedColumns = columnNames(key.table, key.referenced);
      return { name: key.name, columns: columnNames(id, key.columns), table, referencedColumns };
    });
  }

  return (row, extension) => ({
    schema: row.schema,
    name: row.name,
    kind: KINDS[row.kind],
    columns: (row.kind === 'S' ? [] : (columns.get(row.id) ?? [])).map(
      ({ name, type, notNull, identity, generated }) => ({
        name,
        type,
        notNull,
        ...(identity && { identity }),
        ...(generated && { generated }),
      }),
    ),
    primaryKey: columnNames(row.id, constraints.get(row.id)?.find(({ kind }) => kind === 'p')?.columns),
    foreignKeys: foreignKeys(row.id),
    inherits: (inheritance.get(row.id) ?? []).flatMap(({ parent }) => names.get(parent) ?? []),
    ...((row.kind === 'v' || row.kind === 'm') && readView(row)),
    ...(extension !== undefined && { extension }),
  });
}

function readView({ kind, definition }: RelationRow): Pick<CatalogRelation, 'definition' | 'uses'> {
  const collector = new UsesCollector();
  if (definition === null) collector.markOpaque('it was dropped while the catalog was read');
  else collector.addSql(definition);
  const { uses } = collector;
  return kind === 'v' && definition ? { definition: definition.trim().replace(/;$/, ''), uses } : { uses };
}
