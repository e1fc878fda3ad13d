// A plan and an organization make the statement that is sent.

import { IsolationError } from '../errors';
import type { Mode } from '../keys/policies/names';
import type { Piece } from '../sql/edits';
import { quoteLiteral } from '../sql/quote';
import { beginsQuery, MAX_PARAMETERS } from '../sql/scanner';
import type { Lookup } from './cache';
import { failedCheck } from './guards/assertion';
import { unreadableParameter } from './error-context';
import type { CursorUse, Rewritten } from './outcome';
import type { Plan } from './plan';

/** The fields of pg's DatabaseError that are read here. */
interface ServerError {
  code?: unknown;
  message?: unknown;
  position?: unknown;
  where?: unknown;
}

export class Binding implements Rewritten {
  readonly kind = 'rewritten';
  readonly text: string;
  readonly values: readonly unknown[] | undefined;
  readonly tables: readonly string[];
  readonly unknownNames: readonly string[];
  readonly cursors: readonly CursorUse[];
  readonly cacheHit: boolean;
  readonly #plan: Plan;
  readonly #original: string;
  /** The organization, when it is written into the text. */
  readonly #literal: string | undefined;

  /** `organization` is the text of each placeholder's value. */
  constructor(
    plan: Plan,
    lookup: Lookup,
    original: string,
    values: readonly unknown[] | undefined,
    organization: string,
    inline: boolean,
  ) {
    const { pieces, placeholders, parameters, takesParameters, tables, cursors } = plan;
    this.#plan = plan;
    this.cacheHit = lookup.cacheHit;
    this.#original = original;
    this.tables = tables;
    this.unknownNames = plan.unknownNames;
    this.cursors = cursors;
    this.values = values;

    if (placeholders.length === 0) {
      this.text = pieces.length === 1 ? original : (lookup.parameterized ??= this.#render());
    } else if (
      inline ||
      !takesParameters ||
      // Added values would make up for the caller's missing ones, or let a surplus one stand for the organization.
      (values?.length ?? 0) !== parameters ||
      parameters + placeholders.length > MAX_PARAMETERS
    ) {
      this.#literal = quoteLiteral(organization);
      this.text = this.#render();
    } else {
      // Made at its full length, since an array that is pushed to is copied once more.
      const all = new Array<unknown>(parameters + placeholders.length);
      for (let index = 0; index < all.length; index++)
        all[index] = index < parameters ? values?.[index] : organization;
      this.values = all;
      this.text = lookup.parameterized ??= this.#render();
    }
  }

  /** Joined rather than concatenated, which would leave a chain of strings for the driver to go through. */
  #render(): string {
    const texts = [];
    for (const piece of this.#plan.pieces) texts.push(this.#textOf(piece));
    return texts.join('');
  }

  #textOf(piece: Piece): string {
    if (typeof piece === 'string') return piece;
    const { parameters, placeholders } = this.#plan;
    if ('id' in piece) return this.#literal ?? `$${parameters + 1 + placeholders.indexOf(piece.id)}`;
    return this.#original.slice(piece.from, piece.to);
  }

  translate(thrown: unknown): unknown {
    if (typeof thrown !== 'object' || thrown === null || this.text === this.#original) return thrown;
    const error: ServerError = thrown;
    const refusal = error.code === '22P02' && failedCheck(String(error.message), this.tables);
    if (refusal) return new IsolationError(refusal.code, refusal.message, { cause: thrown });

    const origin = typeof error.position === 'string' ? this.#trace(Number(error.position)) : undefined;
    if (origin) error.position = String(origin.position);
    const isBadValue = typeof error.code === 'string' && error.code.startsWith('22');
    if (!isBadValue || !(origin?.isOrganization ?? this.#blamesOrganization(error.where))) return thrown;
    return new IsolationError(
      'INVALID_ORGANIZATION',
      "The organization's id is not a value of the key column's type. Check the id given to withOrganization().",
      { cause: thrown },
    );
  }

  #blamesOrganization(where: unknown): boolean {
    if (this.#literal !== undefined || typeof where !== 'string') return false;
    const { parameters, placeholders } = this.#plan;
    const added = (unreadableParameter(where) ?? 0) - parameters;
    return added >= 1 && added <= placeholders.length;
  }

  get policyModes(): readonly Mode[] {
    return this.#plan.policyModes ?? [];
  }

  get preparable(): boolean {
    const { takesParameters } = this.#plan;
    return takesParameters && this.#literal === undefined && beginsQuery(this.text);
  }

  /** Positions count characters from 1. One in added text moves to where that was added. */
  #trace(position: number): { position: number; isOrganization: boolean } {
    let left = 0;
    for (let count = 1; count < position; count++)
      left += (this.text.codePointAt(left) ?? 0) > 0xffff ? 2 : 1;
    let offset = 0;
    let isOrganization = false;
    for (const piece of this.#plan.pieces) {
      const { length } = this.#textOf(piece);
      if (typeof piece !== 'string' && 'from' in piece) offset = piece.from + Math.min(left, length);
      isOrganization = left < length && typeof piece !== 'string' && 'id' in piece;
      if (left < length) break;
      left -= length;
    }
    const pairs = this.#original.slice(0, offset).match(/[\u{10000}-\u{10ffff}]/gu)?.length ?? 0;
    return { position: offset - pairs + 1, isOrganization };
  }
}
