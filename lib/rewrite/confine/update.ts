import type { DeleteStmt, UpdateStmt } from 'libpg-query';
import { quoted, unsupported } from '../../errors';
import { formatName } from '../../keys/names';
import { relationExtent } from '../../sql/clauses';
import { as } from '../../sql/tree';
import { confineAssignments } from './assignments';
import type { Target } from '../checks/server';
import type { Draft } from '../draft';
import { addToWhere, guardFromList, type Qualification } from './from';
import { owned } from './guard';

/** UPDATE and DELETE. There is no `target` when the table that they change is shared. */
export function confineChange(
  draft: Draft,
  target: Target | undefined,
  change: UpdateStmt & DeleteStmt,
): void {
  const items = change.fromClause ?? change.usingClause ?? [];
  if (target) confineAssignments(target, change.targetList, 'update');

  const cursor = as(change.whereClause, 'CurrentOfExpr')?.cursor_name;
  if (cursor !== undefined) {
    // CURRENT OF admits no other condition. Its row is the organization's if the cursor is, which the driver checks.
    if (target?.table.sharedRows) {
      throw unsupported(
        `A cursor on ${quoted(formatName(target.name))} may stand on a shared row, which WHERE CURRENT OF would change.`,
        'Name the row by its primary key.',
      );
    }
    if (target) draft.planning.cursors.push({ action: 'write', name: cursor });
    return guardFromList(draft, items);
  }

  const where: Qualification = { guards: target ? [owned(draft, target)] : [] };
  guardFromList(draft, items, where, change.relation);
  if (where.guards.length === 0) return;
  const { name, last } = relationExtent(draft.tokens, change.relation ?? {});
  addToWhere(draft, name.first - 1, last + 1, where.guards);
}
