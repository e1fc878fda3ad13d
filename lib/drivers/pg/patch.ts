// Puts the driver in front of pg's methods. A patch acts only on objects that have an owner.

import type { Method } from '../../methods';
import type { Isolator } from '../../statement/isolator';
import { hide, setOwner } from '../owner';

export type IsolatorOf<Self> = (self: Self) => Isolator | undefined;

/** Handles a call. Where an instance and its prototype are both patched, only the first does. */
export type Interceptor<Self> = (self: Self, next: Method, args: unknown[], isolator: Isolator) => unknown;

/**
 * Makes the methods that guard pg's own steps, and that do no harm if a call meets them twice. pg takes seven
 * such steps for each query, so each is a function of its own, which looks for the owner only if it must.
 */
export type Guards<Self, Name extends string> = (
  behind: Readonly<Record<Name, Method>>,
  isolatorOf: IsolatorOf<Self>,
) => Record<Name, (this: Self, ...args: unknown[]) => unknown>;

/** The patches of one of pg's classes. */
export class Patches<Self extends object, Guarded extends string> {
  private readonly methods: InterceptedMethod<Self>[];
  private readonly patched = new WeakSet<Self>();

  constructor(
    private readonly isolatorOf: IsolatorOf<Self>,
    interceptors: Record<string, Interceptor<Self>>,
    private readonly guards: Guards<Self, Guarded>,
  ) {
    this.methods = Object.entries(interceptors).map(
      ([name, run]) => new InterceptedMethod(name, run, isolatorOf),
    );
  }

  /** Returns the function that undoes it. */
  onPrototype(prototype: object, only?: string): () => void {
    const undo = this.methods
      .filter(({ name }) => name === (only ?? name))
      .map((method) => method.onPrototype(prototype));
    if (only === undefined) undo.push(this.guard(prototype));
    return () => undo.forEach((run) => run());
  }

  onInstance(instance: Self, isolator: Isolator): void {
    if (!this.patched.has(instance)) {
      for (const method of this.methods) method.onInstance(instance);
      this.guard(instance);
    }
    this.patched.add(instance);
    setOwner(instance, isolator);
  }

  private guard(target: object): () => void {
    let active = true;
    const behind = standInFor<Guarded>(target);
    const guards = this.guards(behind, (self) => (active ? this.isolatorOf(self) : undefined));
    const undo = Object.entries(guards).map(([name, guard]) => replace(target, name, guard, behind));
    return () => {
      active = false;
      undo.forEach((run) => run());
    };
  }
}

class InterceptedMethod<Self extends object> {
  /** The object whose own patch is calling inwards at this moment. */
  private handled: unknown;
  private patchedPrototypes = 0;

  constructor(
    readonly name: string,
    private readonly intercept: Interceptor<Self>,
    private readonly isolatorOf: IsolatorOf<Self>,
  ) {}

  onInstance(instance: Self): void {
    const behind = standInFor<string>(instance);
    const inner = () => behind[this.name] as Method;
    const pastPrototype: Method = (...args) => this.callWith(instance, inner(), instance, args);
    const patched: Method = (...args) =>
      this.enter(instance, this.patchedPrototypes > 0 ? pastPrototype : inner(), args);
    replace(instance, this.name, patched, behind);
  }

  onPrototype(prototype: object): () => void {
    const behind = standInFor<string>(prototype);
    let active = true;
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the method keeps its own `this`
    const patch = this;
    const patched = function (this: Self, ...args: unknown[]) {
      const inner = behind[patch.name] as Method;
      if (!active) return inner.apply(this, args);
      // Whatever pg calls back from here on is a new call.
      if (patch.handled === this) return patch.callWith(undefined, inner, this, args);
      return patch.enter(this, inner, args);
    };
    const undo = replace(prototype, this.name, patched, behind);
    this.patchedPrototypes++;
    return () => {
      active = false;
      this.patchedPrototypes--;
      undo();
    };
  }

  private enter(self: Self, next: Method, args: unknown[]): unknown {
    const isolator = this.isolatorOf(self);
    return isolator ? this.intercept(self, next, args, isolator) : next.apply(self, args);
  }

  private callWith(handled: unknown, method: Method, self: Self, args: unknown[]): unknown {
    const before = this.handled;
    this.handled = handled;
    try {
      return method.apply(self, args);
    } finally {
      this.handled = before;
    }
  }
}

/** Will hold the methods that are replaced. An inherited one stays inherited, since instrumentation may replace it later. */
function standInFor<Name extends string>(target: object): Record<Name, Method> {
  return Object.create(Object.getPrototypeOf(target) as object) as Record<Name, Method>;
}

/** Returns the function that puts the method back. */
function replace(target: object, name: string, patched: unknown, behind: object): () => void {
  const before = Object.getOwnPropertyDescriptor(target, name);
  if (before) hide(behind, name, Reflect.get(target, name));
  hide(target, name, patched);
  return () => {
    // Under another library's patch, this one has to stay, and does nothing.
    if (Reflect.get(target, name) !== patched) return;
    if (before) Object.defineProperty(target, name, before);
    else Reflect.deleteProperty(target, name);
  };
}
