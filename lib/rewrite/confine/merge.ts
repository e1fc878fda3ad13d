import type { MergeStmt, MergeWhenClause } from 'libpg-query';
import { joinCondition, seekSymbol, tokenOf } from '../../sql/clauses';
import { sql } from '../../sql/edits';
import { all } from '../../sql/tree';
import { confineAssignments } from './assignments';
import type { Target } from '../checks/server';
import type { Draft } from '../draft';
import { guardFromList, prependGuards } from './from';
import { owned, visible } from './guard';
import { confineDefaultValues, confineValues } from './insert-columns';

/** There is no `target` when the table merged into is shared. */
export function confineMerge(draft: Draft, target: Target | undefined, merge: MergeStmt): void {
  const { tokens } = draft;
  // A source row that ON rejects is NOT MATCHED, and would be inserted. So the source is guarded where it stands.
  guardFromList(draft, merge.sourceRelation ? [merge.sourceRelation] : []);
  if (!target) return;

  const on = joinCondition(tokens, tokenOf(tokens, merge.joinCondition ?? {}));
  prependGuards(draft, on, [visible(draft, target)]);

  let when = on.last + 1;
  for (const clause of all(merge.mergeWhenClauses, 'MergeWhenClause')) {
    const then = tokens.expect(seekSymbol(tokens, tokens.expect(when, 'when') + 1, 'then'), 'then');
    if (seesUnownedRows(target, clause)) {
      const and = seekSymbol(tokens, when, 'and', 'then');
      if (and < then) prependGuards(draft, { first: and + 1, last: then - 1 }, [owned(draft, target)]);
      else draft.edits.append({ first: when, last: then - 1 }, sql` AND ${owned(draft, target)}`);
    }
    confineAction(target, clause, then + 1);
    when = seekSymbol(tokens, then + 1, 'when', 'returning');
  }
}

/** The guard in ON makes every foreign row NOT MATCHED BY SOURCE, and lets shared rows match. */
function seesUnownedRows({ table }: Target, { matchKind }: MergeWhenClause): boolean {
  return (
    matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_SOURCE' ||
    (matchKind === 'MERGE_WHEN_MATCHED' && table.sharedRows)
  );
}

function confineAction(target: Target, clause: MergeWhenClause, head: number): void {
  if (clause.commandType === 'CMD_UPDATE') confineAssignments(target, clause.targetList, 'merge');
  if (clause.commandType !== 'CMD_INSERT') return;
  const insert = { head, columns: clause.targetList, override: clause.override };
  if (clause.values) confineValues(target, insert, [clause.values]);
  else confineDefaultValues(target, insert);
}
