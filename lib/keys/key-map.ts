// Says who owns the rows of a relation. The search path is not known here, so a name without a
// schema is judged by everything that it could mean, and refused when those disagree.

import { IsolationError, quoted, unsupported } from '../errors';
import type { Catalog, CatalogRelation } from './catalog';
import { formatName, NameIndex, parseName, type Name } from './names';
import { invalidMap, linkKeyedTables, type KeyedTable, type KeyOptions, type Parent } from './sharding-key';
import { isReferenceData, isSystemRelation, revealsRowValues } from './system';

export interface KeyMapOptions extends KeyOptions {
  readonly sharedTables: readonly string[];
  readonly onUnlistedTable: 'throw' | 'allow';
  readonly catalog?: Catalog | undefined;
}

export type Ownership =
  | { readonly kind: 'keyed'; readonly table: KeyedTable }
  | { readonly kind: 'shared' | 'system' | 'unlisted' }
  /** A view or materialized view outside the map, which belongs to whoever owns what it reads. */
  | { readonly kind: 'derived'; readonly view: CatalogRelation }
  | { readonly kind: 'refused'; readonly error: () => IsolationError };

const SHARED: Ownership = { kind: 'shared' };
const UNLISTED: Ownership = { kind: 'unlisted' };

export class KeyMap {
  readonly relations: NameIndex<CatalogRelation>;
  readonly #keyed: NameIndex<KeyedTable>;
  readonly #shared: NameIndex<Name>;
  readonly #children = new Map<CatalogRelation, CatalogRelation[]>();

  constructor(readonly options: KeyMapOptions) {
    this.relations = new NameIndex(options.catalog?.relations);
    this.#keyed = linkKeyedTables(options, this.relations);
    this.#shared = new NameIndex(options.sharedTables.map(parseName));
    for (const name of options.sharedTables) {
      if (name === '*')
        throw invalidMap("sharedTables takes a wildcard only after a schema, as in 'reference.*'.");
      if (this.#keyed.exact(parseName(name))) {
        throw invalidMap(`${quoted(name)} is in both shardingKeys and sharedTables. Remove it from one.`);
      }
    }
    for (const relation of options.catalog?.relations ?? []) {
      for (const parent of this.#parentsOf(relation)) {
        if (!this.#children.get(parent)?.push(relation)) this.#children.set(parent, [relation]);
      }
    }
  }

  ownership(name: Name): Ownership {
    const entries = [...this.#keyed.matching(name), ...this.#shared.matching(name)];
    if (entries.length === 0) {
      if (revealsRowValues(name))
        return refusedAsUnlisted(name, "shows values from every organization's rows");
      if (isSystemRelation(name)) return { kind: 'system' };
    }
    if (name.schema !== undefined) return this.#ownershipIn(name);
    const meanings = [...entries, ...this.relations.matching(name)];
    const owners = meanings.map((meaning) => ({ meaning, owner: this.#ownershipIn(meaning) }));
    // A filter on the wrong table fails or hides rows, and never shows more. So a key wins over a
    // table that nobody listed by name.
    const hasKey = owners.some(({ owner }) => owner.kind === 'keyed');
    const deciding = owners.filter(
      ({ meaning, owner }) =>
        !hasKey || !(owner.kind === 'unlisted' || (owner.kind === 'shared' && !entries.includes(meaning))),
    );
    return agree(
      name,
      deciding.map(({ owner }) => owner),
    );
  }

  /** The name under which SQL reaches `parent` from a row of `child`, which is spelled as in the statement. */
  parentName(child: Name, childTable: KeyedTable, parent: Parent): Name {
    const { name } = parent;
    if (parent.schema !== undefined) return { schema: parent.schema, name };
    const known = this.relations.matching(parent);
    if (known.length === 1) return { schema: known[0]?.schema, name };
    // Bare entries describe the same tables in every schema, so a child's parent is the one beside it.
    const beside =
      known.length > 0
        ? known.some(({ schema }) => schema === child.schema)
        : childTable.schema === undefined;
    return { schema: beside ? child.schema : undefined, name };
  }

  #ownershipIn(name: Name): Ownership {
    const table = this.#entryOf(name);
    if (table) return { kind: 'keyed', table };

    const relation = this.relations.exact(name);
    const inherited = relation && this.#inheritedKey(relation);
    if (inherited) return inherited;
    const keyedChild = relation && this.#keyedDescendant(relation);
    if (keyedChild)
      return refusedAsUnlisted(name, `shows the rows of the keyed table ${quoted(formatName(keyedChild))}`);

    if (this.#shared.exact(name) ?? this.#shared.exact({ name: name.name })) return SHARED;
    if (relation?.uses) return { kind: 'derived', view: relation };
    if (this.#shared.exact({ schema: name.schema, name: '*' }) || relation?.kind === 'sequence')
      return SHARED;
    if (relation && isReferenceData(relation)) return SHARED;
    const parents = relation ? this.#parentsOf(relation) : [];
    const isSharedPartition = parents.some(
      (parent) => this.#ownershipIn(parent).kind === 'shared' && parent.kind === 'partitioned table',
    );
    return isSharedPartition ? SHARED : UNLISTED;
  }

  #entryOf(relation: Name): KeyedTable | undefined {
    const exact = this.#keyed.exact(relation);
    if (exact || this.#shared.exact(relation)) return exact;
    // `users: 'org_id'` cannot be meant for an auth.users that has no such column.
    const bare = this.#keyed.exact({ name: relation.name });
    const columns = this.relations.exact(relation)?.columns;
    const fits = bare?.keys.some((key) => columns?.some(({ name }) => name === key.column) ?? true);
    return fits ? bare : undefined;
  }

  #parentsOf(relation: CatalogRelation): CatalogRelation[] {
    return relation.inherits.flatMap((name) => this.relations.exact(name) ?? []);
  }

  #inheritedKey(relation: CatalogRelation): Ownership | undefined {
    const keys = this.#parentsOf(relation).flatMap((parent): Ownership | [] => {
      const table = this.#entryOf(parent);
      return table ? { kind: 'keyed', table } : (this.#inheritedKey(parent) ?? []);
    });
    return keys.length > 0 ? agree(relation, keys) : undefined;
  }

  #keyedDescendant(relation: CatalogRelation): Name | undefined {
    for (const child of this.#children.get(relation) ?? []) {
      const keyed =
        (this.#entryOf(child) ?? this.#inheritedKey(child)) ? child : this.#keyedDescendant(child);
      if (keyed) return keyed;
    }
    return undefined;
  }
}

/** The one ownership that is safe for every meaning of a name. */
function agree(name: Name, meanings: readonly Ownership[]): Ownership {
  const [first = UNLISTED] = meanings;
  if (meanings.every((meaning) => isSame(meaning, first))) return first;
  if (meanings.every(({ kind }) => kind === 'shared' || kind === 'unlisted')) return UNLISTED;
  const error = () =>
    unsupported(
      `${quoted(name.name)} may mean several relations, whose rows are owned in different ways.`,
      "Write its schema. If only the keyed one is ever named without it, share the other as 'schema.*' instead.",
    );
  return { kind: 'refused', error };
}

function isSame(a: Ownership, b: Ownership): boolean {
  const isOneEntry = a.kind === 'keyed' && b.kind === 'keyed' && a.table === b.table;
  return isOneEntry || signature(a) === signature(b);
}

function signature(ownership: Ownership): string {
  if (ownership.kind === 'derived') return JSON.stringify([ownership.view.schema, ownership.view.name]);
  if (ownership.kind !== 'keyed') return ownership.kind;
  const { keys, sharedRows } = ownership.table;
  return JSON.stringify([
    sharedRows,
    keys.map(({ column, parent }) => [column, parent?.schema, parent?.name, parent?.column]),
  ]);
}

function refusedAsUnlisted(name: Name, because: string): Ownership {
  const message = `${quoted(formatName(name))} ${because}. Use it inside withoutIsolation(), or add it to shardingKeys.`;
  return { kind: 'refused', error: () => new IsolationError('UNLISTED_TABLE', message) };
}

export function unlistedTable(map: KeyMap, name: Name): IsolationError {
  let remedy = 'Add it to one of them.';
  if (!map.options.catalog) remedy += ' For a view or a partition, passing a catalog is enough.';
  else if (map.relations.matching(name).length === 0)
    remedy =
      'The catalog does not have it either. Check the spelling, or read the catalog again and list it.';
  return new IsolationError(
    'UNLISTED_TABLE',
    `${quoted(formatName(name))} is in neither shardingKeys nor sharedTables. ${remedy}`,
  );
}
