// Who is calling, fixed at the call. Drivers run callbacks in the context of whoever opened the socket or
// released the connection, so nothing later may ask for the current scope.

import { AsyncResource } from 'node:async_hooks';
import { IsolationError } from '../errors';
import type { Method } from '../methods';
import { currentScope, runInScope, type Scope } from '../scope/current';
import { accessFromStore, identityOf, NO_ACCESS, type Access } from '../scope/organization';
import { continueScope, isThenable } from '../scope/scope';
import type { Stack } from './call-site';
import type { Settings } from './settings';

const READING_STORE: Scope = { access: NO_ACCESS, inHook: true };

export class Caller {
  readonly scope: Scope = currentScope();
  readonly access: Access = NO_ACCESS;
  /** The scope had ended at the call, so it gives neither an organization nor a bypass. */
  readonly ended: boolean;
  /** Why the scope cannot be known. It refuses every statement, even under a bypass. */
  problem: IsolationError | undefined;
  /** Its result goes into a cache that callers in other scopes read too. */
  inSharedCache = false;
  stack: Stack | undefined;
  private resource: AsyncResource | undefined;

  constructor(private readonly settings: Settings) {
    if (this.scope.access) {
      this.access = this.scope.access;
    } else {
      const stored = storedAccess(settings);
      if (stored instanceof IsolationError) this.problem = stored;
      else this.access = stored;
    }
    this.ended = settings.onEndedScope === 'throw' && this.scope.lifetime?.ended === true;
  }

  /** Whose rows its statements reach. */
  get rowAccess(): Access {
    return this.ended ? NO_ACCESS : this.access;
  }

  /** Keeps the asynchronous context for `run`. Only the call itself may do this. */
  keepContext(): void {
    this.resource ??= new AsyncResource('PgDataIsolation');
  }

  /** Runs `fn` as if the caller had called it. */
  run<T>(fn: () => T): T {
    if (!this.resource) return this.enter(this.pinnedScope, fn);
    return this.resource.runInAsyncScope(() =>
      this.enter(this.scope.access || this.storeAgrees() ? this.scope : this.pinnedScope, fn),
    );
  }

  /** Runs a hook or middleware for this caller. Its own statements are isolated, and call neither. */
  runHook<T>(fn: () => T): T {
    return this.enter({ ...this.scope, access: this.access, inHook: true }, fn);
  }

  /** `callback`, tied to this caller. Only the call itself may do this. */
  bind(callback: Method): Method {
    this.keepContext();
    const { scope, reopensScope } = this;
    const context = this.resource as AsyncResource;
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the callback keeps its own `this`
    const caller = this;
    // Every query comes through here. A scope with an access of its own is the very one that the context holds.
    return function (...args) {
      if (!scope.access) return caller.run(() => callback.apply(this, args));
      if (!reopensScope) return context.runInAsyncScope(callback, this, ...args);
      return context.runInAsyncScope(continueScope, undefined, scope, () => callback.apply(this, args));
    };
  }

  /** What runs for a statement is known to be its caller's, so for that the scope lasts until it is done. */
  private get reopensScope(): boolean {
    return this.settings.onEndedScope === 'throw' && this.scope.lifetime !== undefined && !this.ended;
  }

  private enter<T>(scope: Scope, fn: () => T): T {
    if (!this.reopensScope) return runInScope(scope, fn);
    return continueScope(scope, fn) as T;
  }

  /** The scope, with the organization from the application's own store written into it. */
  private get pinnedScope(): Scope {
    return this.scope.access ? this.scope : { ...this.scope, access: this.access };
  }

  /**
   * A store such as cls-hooked can show a stranger's organization inside a callback. Pinning the scope
   * every time would be wrong too: the callback could no longer change the organization in that store.
   */
  private storeAgrees(): boolean {
    const now = storedAccess(this.settings);
    return (
      now === this.access || (!(now instanceof IsolationError) && identityOf(now) === identityOf(this.access))
    );
  }
}

/** What the `currentOrganization` option says now. */
function storedAccess({ currentOrganization }: Settings): Access | IsolationError {
  if (!currentOrganization) return NO_ACCESS;
  try {
    return accessFromStore(ignoringRejection(runInScope(READING_STORE, currentOrganization)));
  } catch (cause) {
    return cause instanceof IsolationError ? cause : optionThrew('currentOrganization', cause);
  }
}

export function optionThrew(option: string, cause: unknown): IsolationError {
  const message = `The option ${option} threw, so the statement was not sent. See this error's cause.`;
  return new IsolationError('INVALID_CONFIG', message, { cause });
}

/** An option that is asynchronous by mistake must not end the process. */
export function ignoringRejection<T>(value: T): T {
  if (isThenable(value)) value.then(undefined, () => {});
  return value;
}
