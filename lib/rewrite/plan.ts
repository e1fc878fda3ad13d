// A plan is what one statement needs under one key map. It never depends on the organization.

import type { IsolationError } from '../errors';
import type { Mode } from '../keys/policies/names';
import type { Piece, Span } from '../sql/edits';
import type { CursorUse } from './outcome';

export interface Variant {
  /** The scope has a list of organizations. */
  readonly many: boolean;
  /** Every written key is left to the server, because a value was met that only the server can judge. */
  readonly checksOnServer: boolean;
}

/** A literal or a parameter's number, whose value decides something and is checked on every call. */
export type ValueCheck = { readonly source: Span | number } & (
  { readonly kind: 'key'; readonly table: string } | { readonly kind: 'setting name' }
);

export interface Plan {
  readonly kind: 'plan';
  readonly pieces: readonly Piece[];
  /** The ids of the placeholders among the pieces, in the order of their parameters. */
  readonly placeholders: readonly string[];
  readonly valueChecks: readonly ValueCheck[];
  readonly tables: readonly string[];
  readonly unknownNames: readonly string[];
  readonly cursors: readonly CursorUse[];
  /** The highest parameter that the caller wrote. */
  readonly parameters: number;
  /** False for several statements and for COPY, which the protocol gives no parameters. */
  readonly takesParameters: boolean;
  /** A literal shaped this plan, so it does not serve other statements of the same shape. */
  readonly readsLiterals: boolean;
  /** Why it must not be sent as an organization, although it may be sent as none. */
  readonly refusalInScope: string | undefined;
  readonly policyModes?: readonly Mode[];
}

export interface RefusedPlan {
  readonly kind: 'refusal';
  readonly error: Pick<IsolationError, 'code' | 'message' | 'position'>;
  readonly tables: readonly string[];
  readonly unknownNames: readonly string[];
  /** Whether the statement failed only in being confined, so that the lack of an organization comes first. */
  readonly surveyed: boolean;
}
