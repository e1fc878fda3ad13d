// Reads the edited statement again and demands proof that every keyed table is guarded. It knows
// nothing of how the edits were placed: it follows rows up the join tree, and looks for a guard that
// each must pass before an outer join or an alias puts it out of reach.

import type { Node, ParseResult, RangeVar } from 'libpg-query';
import { quoted } from '../../errors';
import { formatName } from '../../keys/names';
import { as, relationName } from '../../sql/tree';
import type { Rules } from '../draft';
import type { Plan } from '../plan';
import { resolve, type QueryLevel } from '../resolve';
import { census } from './census';
import { GuardReader, type KeyedRange } from './guards';
import { isWriteChecked } from './writes';

export function verify(tree: ParseResult, plan: Plan, { map, reach }: Rules): void {
  const { ctes, levels } = resolve(tree);
  const cteNames = new Set(ctes.size > 0 ? [...ctes.values()].flat() : undefined);
  const keyed = new Map<RangeVar, KeyedRange>();
  for (const relation of census(tree)) {
    if (cteNames.has(relation)) continue;
    const ownership = map.ownership(relationName(relation));
    if (ownership.kind === 'keyed') keyed.set(relation, { relation, table: ownership.table });
    else if (ownership.kind === 'refused') fail(relation);
    else if (ownership.kind === 'derived' && ownership.view.uses && reach.ofUses(ownership.view.uses))
      fail(relation);
  }

  const reader = new GuardReader(keyed, plan);
  const proven = new Set<KeyedRange>();
  for (const level of levels) prove(level, reader, proven);
  for (const range of keyed.values()) if (!proven.has(range)) fail(range.relation);
}

function fail(relation: RangeVar): never {
  throw new Error(`the verifier finds ${quoted(formatName(relationName(relation)))} unguarded`);
}

function prove(level: QueryLevel, reader: GuardReader, proven: Set<KeyedRange>): void {
  /** Keeps the tables that the condition does not guard. */
  const unguarded = (ranges: KeyedRange[], condition: Node | undefined) =>
    ranges.filter((range) => !(reader.guards(condition, range, 'read') && proven.add(range)));

  /** The tables whose rows leave the item unfiltered, but can still be named and were not null-extended. */
  const exposed = (item: Node | undefined): KeyedRange[] => {
    const join = as(item, 'JoinExpr');
    if (!join) {
      const range = reader.rangeOf(as(as(item, 'RangeTableSample')?.relation ?? item, 'RangeVar'));
      return range && !range.relation.alias?.colnames ? [range] : [];
    }
    const keepsLeft = join.jointype === 'JOIN_LEFT' || join.jointype === 'JOIN_FULL';
    const keepsRight = join.jointype === 'JOIN_RIGHT' || join.jointype === 'JOIN_FULL';
    const side = (operand: Node | undefined, isPreserved: boolean, isNullable: boolean) => {
      const rest = isPreserved ? exposed(operand) : unguarded(exposed(operand), join.quals);
      return isNullable || join.alias ? [] : rest;
    };
    return side(join.larg, keepsLeft, keepsRight).concat(side(join.rarg, keepsRight, keepsLeft));
  };

  const { fromClause, usingClause, sourceRelation, whereClause } = level.node as {
    fromClause?: Node[];
    usingClause?: Node[];
    sourceRelation?: Node;
    whereClause?: Node;
  };
  for (const item of fromClause ?? usingClause ?? [sourceRelation]) unguarded(exposed(item), whereClause);

  const target = level.kind === 'SelectStmt' ? undefined : reader.rangeOf(level.node.relation);
  if (target && isWriteChecked(level, target, reader)) proven.add(target);
}
