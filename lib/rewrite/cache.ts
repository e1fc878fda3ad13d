// Plans by text; by shape, for statements that differ only in their literals; and by outline, for those
// that also differ in the lengths of their lists. A plan depends on nothing but its key and the rules,
// and a cache lives exactly as long as its rules.

import { LRUCache } from 'lru-cache';
import { IsolationError } from '../errors';
import type { Span } from '../sql/edits';
import { countUpTo } from '../sql/offsets';
import { shapeOf } from '../sql/shape';
import { findLists, mayHaveList } from './lists/find';
import { generalize, type Generalized } from './lists/generalize';
import { outlineOf, type Section } from './lists/outline';
import { fill } from './lists/template';
import type { Plan, RefusedPlan, Variant } from './plan';

/** The plan of one particular text. */
export interface Lookup {
  readonly plan: Plan | RefusedPlan;
  /** Nothing had to be planned. */
  readonly cacheHit: boolean;
  /** The plan was made for a text with other literals or lists. */
  readonly isShared: boolean;
  /** The statement with the organization as parameters, once it has been built. */
  parameterized: string | undefined;
}

/** Keys of different kinds or variants may be equal, since a caller's text can be any string. */
type Entry = { readonly variant: Variant } & (
  | { readonly by: 'text'; readonly lookup: Lookup }
  | { readonly by: 'shape'; readonly plan: Plan; readonly ends: readonly number[] }
  | { readonly by: 'outline'; readonly generalized: Generalized }
);

/**
 * One in this many hits by shape or outline is watched, and kept by its text if it comes again before the next
 * is. A prime, so that each text of a shorter cycle has its turn.
 */
const WATCH_EVERY = 61;

export class PlanCache {
  readonly #entries: LRUCache<string, Entry>;
  readonly #longestKey: number;
  #derivedHits = 0;
  #watched: string | undefined;

  constructor(
    bytes: number,
    private readonly plan: (text: string, variant: Variant) => Plan | RefusedPlan,
  ) {
    // One large statement must neither push out the hot plans nor stay in memory.
    const maxEntrySize = Math.ceil(bytes / 32);
    this.#entries = new LRUCache({ maxSize: bytes, maxEntrySize, sizeCalculation: sizeOf });
    this.#longestKey = maxEntrySize / 2;
  }

  get bytes(): number {
    return this.#entries.calculatedSize;
  }

  /** Variants are told apart by identity. */
  get(text: string, variant: Variant): Lookup {
    const entry = this.#find(text, variant);
    if (entry?.by === 'text') return entry.lookup;

    const found = this.#derive(text, variant);
    const isWanted = !found.cacheHit || this.#recurs(text);
    if (isWanted && isLasting(found.plan) && !text.includes('\0'))
      this.#keep(text, { by: 'text', variant, lookup: { ...found, cacheHit: true } });
    return found;
  }

  /** Texts that an ORM has written its values into seldom come again, and must not push out those that do. */
  #recurs(text: string): boolean {
    if (text === this.#watched) return true;
    if (++this.#derivedHits % WATCH_EVERY === 0 && text.length <= this.#longestKey) this.#watched = text;
    return false;
  }

  #derive(text: string, variant: Variant): Lookup {
    try {
      return (mayHaveList(text) ? this.#byOutline(text, variant) : undefined) ?? this.#byShape(text, variant);
    } catch (error) {
      if (!(error instanceof IsolationError)) throw error;
      return lookup({ kind: 'refusal', error, tables: [], unknownNames: [], surveyed: false }, false);
    }
  }

  #byShape(text: string, variant: Variant): Lookup {
    const shape = text.length <= this.#longestKey ? shapeOf(text) : undefined;
    const entry = shape && this.#find(shape.key, variant);
    if (shape && entry?.by === 'shape')
      return lookup(withHolesMoved(entry.plan, entry.ends, shape.ends), true);

    const plan = this.plan(text, variant);
    if (shape && plan.kind === 'plan' && !plan.readsLiterals)
      this.#keep(shape.key, { by: 'shape', variant, plan, ends: shape.ends });
    return lookup(plan, false);
  }

  #byOutline(text: string, variant: Variant): Lookup | undefined {
    const shape = shapeOf(text, true);
    const lists = shape ? findLists(shape.key) : [];
    const exactColumns = new Set<number>();
    for (let cacheHit = true; shape;) {
      const outline = outlineOf(shape.key, lists, exactColumns);
      if (!outline || outline.key.length > this.#longestKey) break;
      const entry = this.#find(outline.key, variant);
      const known = entry?.by === 'outline' ? entry.generalized : undefined;
      const generalized = known ?? this.#generalize(outline.sections, variant);
      if (!known) this.#keep(outline.key, { by: 'outline', variant, generalized });
      cacheHit &&= known !== undefined;

      const { template, inspectedColumns } = generalized;
      if (template) return lookup(fill(template, text, shape, outline.sections), cacheHit);
      if (!inspectedColumns) break;
      for (const column of inspectedColumns) exactColumns.add(column);
    }
    return undefined;
  }

  /** A sample that is refused says nothing: the caller's own text is then planned, for its own error. */
  #generalize(sections: readonly Section[], variant: Variant): Generalized {
    return generalize(sections, (sample) => {
      const plan = this.plan(sample, variant);
      if (plan.kind === 'plan') return plan;
      if (isLasting(plan)) return undefined;
      throw new IsolationError(plan.error.code, plan.error.message);
    });
  }

  #find(key: string, variant: Variant): Entry | undefined {
    const entry = key.length <= this.#longestKey ? this.#entries.get(withVariant(key, variant)) : undefined;
    return entry?.variant === variant ? entry : undefined;
  }

  #keep(key: string, entry: Entry): void {
    if (key.length <= this.#longestKey) this.#entries.set(withVariant(key, entry.variant), entry);
  }
}

/** Of a text that has no entry of its own. */
function lookup(plan: Plan | RefusedPlan, cacheHit: boolean): Lookup {
  return { plan, cacheHit, isShared: cacheHit, parameterized: undefined };
}

/** The parser may be reloading, or short of memory: such a refusal says nothing about the next call. */
function isLasting(plan: Plan | RefusedPlan): boolean {
  return plan.kind === 'plan' || !/^(LIMIT_EXCEEDED|INVALID_CONFIG)$/.test(plan.error.code);
}

function withVariant(key: string, { many, checksOnServer }: Variant): string {
  return many || checksOnServer ? `\0${Number(many)}${Number(checksOnServer)}${key}` : key;
}

/** An estimate from above, in bytes: a character may take two, and a text is held as given and as sent. */
function sizeOf(entry: Entry, key: string): number {
  const base = 900 + 4 * key.length;
  switch (entry.by) {
    case 'text':
      return base + sizeOfPlan(entry.lookup.plan);
    case 'shape':
      return base + sizeOfPlan(entry.plan) + 24 * entry.ends.length;
    case 'outline': {
      const { template } = entry.generalized;
      return base + (template ? 5 * sizeOfPlan(template.plan) + 600 * template.ends.flat().length : 0);
    }
  }
}

function sizeOfPlan(plan: Plan | RefusedPlan): number {
  if (plan.kind === 'refusal') return 2 * plan.error.message.length;
  let size = 100 * plan.valueChecks.length;
  for (const piece of plan.pieces) size += 100 + (typeof piece === 'string' ? 4 * piece.length : 0);
  return size;
}

/** The plan for another text of its shape. No span begins or ends inside a hole. */
function withHolesMoved(plan: Plan, planned: readonly number[], actual: readonly number[]): Plan {
  const offsetOf = (offset: number) => {
    const before = countUpTo(planned, offset);
    return before === 0 ? offset : offset + (actual[before - 1] ?? 0) - (planned[before - 1] ?? 0);
  };
  const moved = ({ from, to }: Span) => ({ from: offsetOf(from), to: offsetOf(to) });
  return {
    ...plan,
    pieces: plan.pieces.map((piece) => (typeof piece === 'string' || 'id' in piece ? piece : moved(piece))),
    valueChecks: plan.valueChecks.map((check) =>
      typeof check.source === 'number' ? check : { ...check, source: moved(check.source) },
    ),
  };
}
