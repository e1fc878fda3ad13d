// Where clauses begin and end, found by walking the tokens of a statement that is known to parse.

import type { RangeVar } from 'libpg-query';
import { misplaced, type Range, type Tokens } from './tokens';

type Stop = (symbol: string, index: number) => boolean;

const AFTER_FROM = new Set([
  ...['where', 'having', 'window', 'order', 'limit', 'offset', 'fetch'],
  ...['union', 'intersect', 'except', 'returning', 'on conflict'],
]);
const JOIN_TYPES = new Set(['inner', 'cross', 'natural', 'left', 'right', 'full']);

/** The first token from `start` on, outside brackets and CASE, that `stops` accepts or that ends the statement. */
export function seek(tokens: Tokens, start: number, stops: Stop): number {
  for (let index = start, cases = 0; ; index = tokens.partner(index) + 1) {
    const symbol = tokens.symbol(index);
    if (symbol === ')' || symbol === ']' || symbol === ';') return index;
    if (symbol === 'case') cases++;
    else if (symbol === 'end') cases = Math.max(cases - 1, 0);
    // Only these belong to a CASE. `SELECT 1 case FROM t` opens none: there the word is a column label.
    else if (cases > 0 && (symbol === 'when' || symbol === 'then')) continue;
    if (stops(symbol, index)) return index;
  }
}

export function seekSymbol(tokens: Tokens, start: number, ...symbols: string[]): number {
  return seek(tokens, start, (symbol) => symbols.includes(symbol));
}

/** The nearest of these keywords before `start`, and the token at the keyword's depth that is or encloses `start`. */
export function seekBack(
  tokens: Tokens,
  start: number,
  ...symbols: string[]
): { keyword: number; from: number } {
  let from = start;
  for (let index = start - 1; index >= 0; index = Math.min(index, tokens.partner(index)) - 1) {
    const symbol = tokens.symbol(index);
    if (symbols.includes(symbol)) return { keyword: index, from };
    if (symbol === '(') from = index;
  }
  return misplaced();
}

/** Whether a clause that can follow FROM begins here. */
function startsClause(tokens: Tokens, symbol: string, index: number): boolean {
  if (symbol === 'group') return tokens.symbol(index + 1) === 'by'; // not WITHIN GROUP (…)
  if (symbol === 'for') return tokens.symbol(index - 1) !== 'collation';
  // JSON_ARRAY(SELECT … FORMAT JSON)
  if (symbol === 'format')
    return tokens.symbol(index + 1) === 'json' && /^(\)|encoding|returning)$/.test(tokens.symbol(index + 2));
  return AFTER_FROM.has(symbol);
}

/** The token after the FROM list or the WHERE condition that `start` is in. */
export function nextClause(tokens: Tokens, start: number): number {
  return seek(tokens, start, (symbol, index) => startsClause(tokens, symbol, index));
}

/** The token after the item of a select list or a SET list that begins at `start`. */
export function endOfItem(tokens: Tokens, start: number, inMerge = false): number {
  return seek(tokens, start, (symbol, index) => {
    if (symbol !== 'from')
      return symbol === ',' || (inMerge && symbol === 'when') || startsClause(tokens, symbol, index);
    const before = tokens.symbol(index - 2) === 'not' ? index - 3 : index - 2;
    return tokens.symbol(index - 1) !== 'distinct' || tokens.symbol(before) !== 'is';
  });
}

/** The ON condition of a join or a MERGE, from a token of its outermost operator. */
export function joinCondition(tokens: Tokens, inside: number): Range {
  const first = seekBack(tokens, inside, 'on').keyword + 1;
  const end = seek(tokens, first, (symbol, index) => {
    if (JOIN_TYPES.has(symbol)) return tokens.symbol(index + 1) !== '('; // not left(name, 1)
    return /^(,|join|on|using|when)$/.test(symbol) || startsClause(tokens, symbol, index);
  });
  return { first, last: end - 1 };
}

/** The comma-separated items inside the bracket at `open`. */
export function listItems(tokens: Tokens, open: number): Range[] {
  const close = tokens.partner(tokens.expect(open, '('));
  const items: Range[] = [];
  for (
    let first = open + 1, index = first;
    index <= close;
    index = Math.max(index, tokens.partner(index)) + 1
  ) {
    if (index !== close && tokens.symbol(index) !== ',') continue;
    items.push({ first, last: index - 1 });
    first = index + 1;
  }
  return items;
}

/** `ONLY schema.table` or `table *`, and the last token of the alias and its column list, if any. */
export function relationExtent(tokens: Tokens, relation: RangeVar): { name: Range; last: number } {
  let first = tokens.at(relation.location);
  let last = first + (relation.catalogname ? 4 : relation.schemaname ? 2 : 0);
  if (!relation.inh) {
    if (tokens.symbol(first - 1) === '(') [first, last] = [first - 1, last + 1];
    first = tokens.expect(first - 1, 'only');
  } else if (tokens.symbol(last + 1) === '*') last++;

  const name = { first, last };
  if (relation.alias) last += tokens.symbol(last + 1) === 'as' ? 2 : 1;
  if (relation.alias?.colnames) last = tokens.partner(tokens.expect(last + 1, '('));
  return { name, last };
}

/** A token of the expression that is outside all of its subqueries and calls. */
export function tokenOf(tokens: Tokens, expression: object): number {
  const pending: unknown[] = [expression];
  for (const node of pending) {
    if (typeof node !== 'object' || node === null) continue;
    if ('location' in node && typeof node.location === 'number' && node.location >= 0)
      return tokens.at(node.location);
    pending.push(...(Object.values(node) as unknown[]));
  }
  return misplaced();
}
