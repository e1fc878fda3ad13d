// The parser recurses once for each level of the tree, and a stack overflow spoils its instance. So the
// depth is estimated from the tokens first. `a + b + c`, joins and set operations nest without brackets.

import type { Tokens } from './tokens';

const NESTING_WORDS = new Set(['not', 'is', 'isnull', 'notnull', 'collate', 'at', 'in', 'like', 'operator']);
const SEPARATORS = new Set([',', 'and', 'or', 'when', 'then', 'else', 'select']);
const SET_OPERATIONS = new Set(['union', 'intersect', 'except']);

class Group {
  operators = 0;
  joins = 0;
  setOperations = 0;
  /** The next AND belongs to a BETWEEN, and separates nothing. */
  inBetween = false;
  /** The most that `operators + joins` has been, and the depth of the deepest group inside. */
  longest = 0;
  inner = 0;

  constructor(
    readonly opener: string,
    readonly outer?: Group,
  ) {}

  get depth(): number {
    return this.setOperations + this.longest + this.inner;
  }

  close(): Group {
    if (this.outer) this.outer.inner = Math.max(this.outer.inner, this.depth + 1);
    return this.outer ?? this;
  }
}

export function isDeeperThan(limit: number, tokens: Tokens): boolean {
  if (tokens.count <= limit) return false;
  let group = new Group('');
  for (let index = 0; index < tokens.count; index++) {
    const symbol = tokens.symbol(index);
    if (symbol === '(' || symbol === '[' || symbol === 'case') {
      group = new Group(symbol, group);
    } else if (symbol === ')' || symbol === ']') {
      while (group.opener === 'case') group = group.close();
      group = group.close();
    } else if (symbol === 'end' && group.opener === 'case') {
      group = group.close();
    } else if (symbol === ';' && !group.outer) {
      if (group.depth > limit) return true;
      group = new Group('');
    } else if (SET_OPERATIONS.has(symbol)) {
      group.setOperations++;
      group.joins = 0;
    } else if (symbol === 'join') {
      group.joins++;
      group.operators = 0;
    } else if (symbol === 'between' || (symbol === 'and' && group.inBetween)) {
      group.inBetween = symbol === 'between';
      if (group.inBetween) group.operators++;
    } else if (SEPARATORS.has(symbol)) {
      group.operators = 0;
    } else if (NESTING_WORDS.has(symbol) || startsOperator(tokens, index)) {
      group.operators++;
    }
    group.longest = Math.max(group.longest, group.operators + group.joins);
  }
  while (group.outer) group = group.close();
  return group.depth > limit;
}

/** `->>` is one operator, but `+-+` is three. */
function startsOperator(tokens: Tokens, index: number): boolean {
  const symbol = tokens.symbol(index);
  if (tokens.kind(index) !== 'sign' || symbol === '.') return false;
  if (symbol === '+' || symbol === '-' || tokens.kind(index - 1) !== 'sign') return true;
  return tokens.end(index - 1) < tokens.start(index) || ')]'.includes(tokens.symbol(index - 1));
}
