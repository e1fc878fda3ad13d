// Gives every keyed table of a FROM list its guard, at a place where hiding a row is the same as the
// row not existing:
//
//   never null-extended                        WHERE guard AND (…)
//   on the nullable side of a LEFT or RIGHT    ON guard AND (…)
//   anywhere else                              (t JOIN (SELECT) AS _o1 ON guard)
//   t AS x (a, b), which may rename the key    (SELECT * FROM t AS x WHERE guard) AS x (a, b)

import type { Alias, JoinExpr, Node, RangeTableSample, RangeVar } from 'libpg-query';
import { quoted, unsupported } from '../../errors';
import { joinCondition, nextClause, relationExtent, tokenOf } from '../../sql/clauses';
import { joined, sql, type Fragment } from '../../sql/edits';
import { quoteName } from '../../sql/quote';
import type { Range } from '../../sql/tokens';
import { as, functionName } from '../../sql/tree';
import type { Draft } from '../draft';
import { occurrenceOf, rangeName, visible } from './guard';

/** The guards bound for one WHERE or ON. */
export interface Qualification {
  readonly guards: Fragment[];
  /** A token inside the FROM list, from which the clause can be found. */
  token?: number;
}

/** Without `where`, each table is guarded where it stands. `target` is the table that an UPDATE or DELETE changes. */
export function guardFromList(
  draft: Draft,
  items: readonly Node[],
  where?: Qualification,
  target?: RangeVar,
): void {
  const names = [...(target ? [rangeName(target)] : []), ...items.flatMap(rangeNames)];
  const seen = new Set<string>();
  const ambiguous = new Set(names.filter((name) => seen.size === seen.add(name).size));

  if (
    target &&
    draft.keyed.has(target) &&
    !target.schemaname &&
    !target.alias &&
    ambiguous.has(rangeName(target))
  ) {
    throw unsupported(
      `The target ${quoted(rangeName(target))} has the name of another table in the statement.`,
      'Write its schema, or give it an alias.',
    );
  }

  const place = (item: Node | undefined, outer: Qualification | undefined): void => {
    const join = as(item, 'JoinExpr');
    const sample = as(item, 'RangeTableSample');
    const relation = as(sample?.relation ?? item, 'RangeVar');
    // `FROM a.t, b.t` is legal, but `t.org_id` then means neither.
    if (relation)
      return guardRelation(draft, relation, sample, ambiguous.has(rangeName(relation)) ? undefined : outer);
    if (!join) return;

    const on = join.quals && { guards: [] };
    const [left, right] = sidesOf(join, join.alias ? undefined : outer, on);
    place(join.larg, left);
    place(join.rarg, right);
    if (join.quals && on?.guards.length) {
      prependGuards(draft, joinCondition(draft.tokens, tokenOf(draft.tokens, join.quals)), on.guards);
    }
  };
  for (const item of items) place(item, where);
}

/** ON cannot remove rows from a side that the join preserves, and WHERE would remove null-extended rows. */
function sidesOf(join: JoinExpr, outer: Qualification | undefined, on: Qualification | undefined) {
  if (join.jointype === 'JOIN_INNER') return [outer ?? on, outer ?? on];
  if (join.jointype === 'JOIN_LEFT') return [outer, on];
  return join.jointype === 'JOIN_RIGHT' ? [on, outer] : [];
}

function rangeNames(item: Node | undefined): string[] {
  const join = as(item, 'JoinExpr');
  if (join) return [...rangeNames(join.larg), ...rangeNames(join.rarg), ...aliasOf(join)];
  const relation = as(as(item, 'RangeTableSample')?.relation ?? item, 'RangeVar');
  if (relation) return [rangeName(relation)];
  const call = as(as(as(item, 'RangeFunction')?.functions?.[0], 'List')?.items?.[0], 'FuncCall');
  const alias = aliasOf(Object.values(item ?? {})[0] as { alias?: Alias });
  return call && alias.length === 0 ? [functionName(call.funcname).name] : alias;
}

function aliasOf({ alias }: { alias?: Alias }): string[] {
  return alias?.aliasname === undefined ? [] : [alias.aliasname];
}

function guardRelation(
  draft: Draft,
  relation: RangeVar,
  sample: RangeTableSample | undefined,
  clause: Qualification | undefined,
): void {
  const row = occurrenceOf(draft, relation);
  if (!row) return substitute(draft, relation);
  const { tokens, edits } = draft;
  const guard = visible(draft, row);
  if (clause && !relation.alias?.colnames) {
    clause.guards.push(guard);
    clause.token = tokens.at(relation.location);
    return;
  }

  const { name, last: endOfAlias } = relationExtent(tokens, relation);
  const item = { first: name.first, last: sample ? endOfSample(draft, sample) : endOfAlias };
  if (!relation.alias?.colnames) {
    // The empty select list adds no column, and t stays a real table: t.ctid and GROUP BY t.id still work.
    return edits.wrap(item, '(', sql` JOIN (SELECT) AS ${draft.freshName()} ON ${guard})`);
  }
  const columns = { first: tokens.partner(endOfAlias), last: endOfAlias };
  edits.replace(columns, '');
  edits.wrap(item, '(SELECT * FROM ', sql` WHERE ${guard}) AS ${row.range} ${edits.span(columns)}`);
}

function endOfSample({ tokens }: Draft, sample: RangeTableSample): number {
  const open = tokens.at(sample.location) + 2 * (sample.method?.length ?? 1) - 1;
  const close = tokens.partner(tokens.expect(open, '('));
  return sample.repeatable ? tokens.partner(tokens.expect(close + 2, '(')) : close;
}

/** Puts a view's definition, or a CTE's new name, in the place of the name. */
function substitute(draft: Draft, relation: RangeVar): void {
  const view = draft.views.get(relation)?.expansion;
  const replacement = view ? sql`(${view})` : draft.renamed.get(relation);
  if (!replacement) return;
  const alias = relation.alias ? '' : ` AS ${quoteName(rangeName(relation))}`;
  draft.edits.replace(relationExtent(draft.tokens, relation).name, [replacement, alias]);
}

export function prependGuards(draft: Draft, condition: Range, guards: readonly Fragment[]): void {
  draft.edits.wrap(condition, sql`${joined(guards, ' AND ')} AND (`, ')');
}

/** Adds the guards to the WHERE that follows `token` in the statement that begins at `first`, or adds a WHERE. */
export function addToWhere(draft: Draft, first: number, token: number, guards: readonly Fragment[]): void {
  const { tokens, edits } = draft;
  const next = nextClause(tokens, token);
  if (tokens.symbol(next) === 'where') {
    prependGuards(draft, { first: next + 1, last: nextClause(tokens, next + 1) - 1 }, guards);
  } else {
    edits.append({ first, last: next - 1 }, sql` WHERE ${joined(guards, ' AND ')}`);
  }
}
