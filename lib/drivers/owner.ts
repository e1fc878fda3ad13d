// Which isolation a driver's object belongs to.

import { Isolator } from '../statement/isolator';

// Every copy of this package writes to the same property, and acts only for owners of its own. So the
// copy that a reload brings takes over from the one before.
const OWNER = Symbol.for('pg-data-isolation.owner.v1');

/** An owner set on an object hides the one on its prototype, so `wrap` wins over `install`. */
export function ownerOf(target: object | undefined): Isolator | undefined {
  const owner = (target as { [OWNER]?: unknown } | undefined)?.[OWNER];
  return owner instanceof Isolator ? owner : undefined;
}

/**
 * Several copies of pg may share one pg-pool, which also works without `pg.Pool`. So a pool that no copy of
 * this package owns belongs to the owner of its clients.
 */
export function ownerOfPool(pool: {
  readonly Client: { readonly prototype?: object };
}): Isolator | undefined {
  // Not through `ownerOf`: V8 reads a property several times as fast where it meets few kinds of object.
  const owner = (pool as { [OWNER]?: unknown })[OWNER];
  if (owner === undefined) return ownerOf(pool.Client.prototype);
  return owner instanceof Isolator ? owner : undefined;
}

/** By any copy of this package. */
export function hasOwner(target: object): boolean {
  return OWNER in target;
}

export function isWrapped(target: object): boolean {
  return Object.hasOwn(target, OWNER);
}

export function setOwner(target: object, owner: Isolator | undefined): void {
  if (owner) hide(target, OWNER, owner);
  else Reflect.deleteProperty(target, OWNER);
}

/** Sets a property that `console.log` and spreading do not see. */
export function hide(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, writable: true, configurable: true, enumerable: false });
}
