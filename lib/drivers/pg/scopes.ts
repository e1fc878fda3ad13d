// The scope that pg's own work, its listeners and its callbacks run in.

import type { EventEmitter } from 'node:events';
import type { Method } from '../../methods';
import { runDetached } from '../../scope/current';
import { Caller } from '../../statement/caller';
import type { Isolator } from '../../statement/isolator';
import type { IsolatorOf } from './patch';

/** For work that pg does on behalf of whoever comes next: it gets no organization, and no bypass. */
export function detached(self: object, next: Method, args: unknown[]): unknown {
  return runDetached(() => next.apply(self, args));
}

/** The guard of `emit`, whose listeners would otherwise run in the scope of whoever caused the event. */
export function emitDetached<Self extends EventEmitter>(
  behind: { readonly emit: Method },
  isolatorOf: IsolatorOf<Self>,
) {
  return function (this: Self, ...args: unknown[]): unknown {
    if (this.listenerCount(args[0] as string) === 0 || !isolatorOf(this))
      return behind.emit.apply(this, args);
    return detached(this, behind.emit, args);
  };
}

/** The arguments of `connect` or `end`, with the callback bound to the scope of the call. */
export function withBoundCallback(args: unknown[], isolator: Isolator): unknown[] {
  return typeof args[0] === 'function' ? [new Caller(isolator.settings).bind(args[0] as Method)] : args;
}
