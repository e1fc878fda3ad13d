// The scope: what the running code may reach. It follows calls and awaits, and the innermost wins.

import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedByCopies } from '../globals';
import { Lifetime } from './lifetime';
import { NO_ACCESS, type Access } from './organization';

export interface Scope {
  /** Undefined leaves the choice to the `currentOrganization` option. */
  readonly access?: Access;
  readonly context?: Readonly<Record<string, unknown>>;
  /** Set under hooks and middleware, whose own statements must not call them again. */
  readonly inHook?: boolean;
  /** Absent in a scope that never ends. */
  readonly lifetime?: Lifetime;
  /** The call of a request's handler under which it was opened. */
  readonly handlerCall?: object;
  /** The entry of Next.js's cache that was being computed when it was opened. */
  readonly cacheEntry?: object;
}

// Two copies of this package in one process must agree on the organization.
const storage = sharedByCopies('scope.v1', () => new AsyncLocalStorage<Scope>());

/** A copy that only overwrites fields is much cheaper than one that adds them. */
const OUTSIDE: Scope = { access: undefined, lifetime: undefined, cacheEntry: undefined };
const DETACHED: Scope = { access: NO_ACCESS };

export function currentScope(): Scope {
  const scope = storage.getStore() ?? OUTSIDE;
  // Version 0.1 knows no lifetimes, and copies the outer one into each scope that it opens.
  return scope.lifetime && scope.lifetime.access !== scope.access ? { ...scope, lifetime: undefined } : scope;
}

/** Runs `fn` in exactly this scope. */
export function runInScope<T, Args extends unknown[]>(
  scope: Scope,
  fn: (...args: Args) => T,
  ...args: Args
): T {
  return storage.run(scope, fn, ...args);
}

/** Runs `fn` with no organization, whatever surrounds it. */
export function runDetached<T>(fn: () => T): T {
  return storage.run(DETACHED, fn);
}

/** Whether `runDetached` would change nothing. */
export function isDetached(): boolean {
  return storage.getStore() === DETACHED;
}

/**
 * The same scope for work that is known to be its own: open until that work releases it, even if the
 * original has ended. Other code that is left in the original gains nothing.
 */
export function continued(scope: Scope): Scope {
  return scope.lifetime ? { ...scope, lifetime: new Lifetime(scope.access, scope.lifetime) } : scope;
}
