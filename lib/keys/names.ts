/** The name of a relation or a function, as PostgreSQL stores it. */
export interface Name {
  readonly schema?: string | undefined;
  readonly name: string;
}

/** Reads `table` or `schema.table` from the options. The first dot ends the schema. */
export function parseName(text: string): Name {
  const dot = text.indexOf('.');
  return dot < 0 ? { name: text } : { schema: text.slice(0, dot), name: text.slice(dot + 1) };
}

export function formatName({ schema, name }: Name): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

/** Things found by name, where one name may stand in several schemas. */
export class NameIndex<T extends Name> {
  readonly #byName = new Map<string, T[]>();

  constructor(items: Iterable<T> = []) {
    for (const item of items) this.add(item);
  }

  add(item: T): void {
    const items = this.#byName.get(item.name);
    if (items) items.push(item);
    else this.#byName.set(item.name, [item]);
  }

  /** All that the name may mean: a missing schema, on either side, matches every schema. */
  matching({ schema, name }: Name): readonly T[] {
    const items = this.#byName.get(name) ?? [];
    return schema === undefined ? items : items.filter((item) => (item.schema ?? schema) === schema);
  }

  /** The item spelled exactly so. */
  exact({ schema, name }: Name): T | undefined {
    return this.#byName.get(name)?.find((item) => item.schema === schema);
  }
}
