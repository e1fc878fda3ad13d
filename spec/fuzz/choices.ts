// A generated value is a function of a tree of small numbers, in which 0 always means the simplest
// alternative. Shrinking prunes the tree and generates again, so whatever it tries is still well formed.

import fc from 'fast-check';

type Tree = (number | Tree)[];

export class Choices {
  made: Tree = [];
  #given: Tree;
  readonly #random;

  /** Draws from `random`, or without it replays `given`. */
  constructor(random?: fc.Random, given: Tree = []) {
    this.#random = random;
    this.#given = given;
  }

  #choose(count, draw: (random: fc.Random) => number) {
    const given = this.#given[this.made.length];
    const choice = this.#random ? draw(this.#random) : typeof given === 'number' ? given % count : 0;
    this.made.push(choice);
    return choice;
  }

  below(count) {
    return this.#choose(count, (random) => random.nextInt(0, count - 1));
  }

  chance(percent) {
    return this.#choose(2, (random) => Number(random.nextInt(0, 99) < percent)) === 1;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  shuffled<T>(items: readonly T[]): T[] {
    const left = [...items];
    return this.nest(() => items.map(() => left.splice(this.below(left.length), 1)[0]));
  }

  /** From one to `most` values. */
  several<T>(most, make: (index: number) => T): T[] {
    return this.nest(() =>
      Array.from({ length: 1 + this.below(most) }, (_, index) => this.nest(() => make(index))),
    );
  }

  /** What `make` gives, or an empty string. */
  maybe(percent, make) {
    return this.nest(() => (this.chance(percent) ? make() : ''));
  }

  /** Each alternative is a weight and a function. A falsy weight rules it out. */
  oneOf(...alternatives) {
    const weights = alternatives.map(([weight]) => weight || 0);
    const draw = (random) => {
      let left = random.nextInt(
        1,
        weights.reduce((sum, weight) => sum + weight),
      );
      return weights.findIndex((weight) => (left -= weight) <= 0);
    };
    return this.nest(() => {
      const index = this.#choose(weights.length, draw);
      return alternatives[weights[index] ? index : weights.findIndex(Boolean)][1]();
    });
  }

  /** Gives `make` a subtree, so that pruning its choices does not shift the ones after it. */
  nest<T>(make: () => T): T {
    const [made, given] = [this.made, this.#given];
    const inner = given[made.length];
    this.#given = Array.isArray(inner) ? inner : [];
    made.push((this.made = []));
    const value = make();
    [this.made, this.#given] = [made, given];
    return value;
  }
}

/** Everything that `make` can build from its choices. */
export class Chosen<T> extends fc.Arbitrary<T & { tree: Tree }> {
  constructor(private readonly make: (choices: Choices) => T) {
    super();
  }

  #build(choices: Choices, position = 0) {
    return new fc.Value({ ...this.make(choices), tree: choices.made }, position);
  }

  generate(random: fc.Random) {
    return this.#build(new Choices(random));
  }

  canShrinkWithoutContext(value): value is T & { tree: Tree } {
    return Array.isArray(value.tree);
  }

  /** Goes on from the place of the last success, and then around. */
  shrink({ tree }, position) {
    const cuts = pruned(tree);
    return fc
      .stream(cuts.keys())
      .map((offset) => {
        const index = (offset + (position ?? 0)) % cuts.length;
        return this.#build(new Choices(undefined, cuts[index]()), index);
      })
      .filter(({ value }) => weightOf(value.tree) < weightOf(tree));
  }
}

const weightOf = (tree) => (Array.isArray(tree) ? tree.reduce((sum, item) => sum + weightOf(item), 0) : tree);

/** The ways to cut one branch, or to put one of its own branches in its place. Those near the root come first. */
function pruned(root: Tree) {
  const cuts: (() => Tree)[] = [];
  const pending = [{ tree: root, rebuild: (tree: Tree) => tree }];
  for (const { tree, rebuild } of pending) {
    for (const [index, item] of tree.entries()) {
      if (weightOf(item) === 0) continue;
      const put = (other) => rebuild(tree.with(index, other));
      cuts.push(() => put(0));
      if (!Array.isArray(item)) continue;
      for (const child of item) if (Array.isArray(child) && weightOf(child) > 0) cuts.push(() => put(child));
      pending.push({ tree: item, rebuild: put });
    }
  }
  return cuts;
}
