import type { InsertStmt, OnConflictClause } from 'libpg-query';
import { relationExtent, seekSymbol } from '../../sql/clauses';
import { sql } from '../../sql/edits';
import { all, as } from '../../sql/tree';
import { confineAssignments } from './assignments';
import { assertion, type Target } from '../checks/server';
import { owned } from './guard';
import { confineDefaultValues, confineValues } from './insert-columns';
import { confineInsertSelect } from './insert-select';

export function confineInsert(target: Target, insert: InsertStmt): void {
  const head = relationExtent(target.draft.tokens, insert.relation ?? {}).last;
  const clause = { head, columns: insert.cols, override: insert.override };
  const select = as(insert.selectStmt, 'SelectStmt');

  if (!select) {
    confineDefaultValues(target, clause);
  } else if (
    select.valuesLists &&
    // With any of these, PostgreSQL treats VALUES as an ordinary query.
    !(
      select.sortClause ??
      select.limitCount ??
      select.limitOffset ??
      select.withClause ??
      select.lockingClause
    )
  ) {
    confineValues(
      target,
      clause,
      all(select.valuesLists, 'List').map(({ items }) => items ?? []),
    );
  } else {
    confineInsertSelect(target, clause, select);
  }
  if (insert.onConflictClause?.action === 'ONCONFLICT_UPDATE') confineUpsert(target, insert.onConflictClause);
}

/**
 * A collision with a foreign row fails. Skipping the row would report success for an insert that never
 * happened. The CASE keeps the caller's condition from seeing that row first.
 */
function confineUpsert(target: Target, conflict: OnConflictClause): void {
  const { tokens, edits } = target.draft;
  confineAssignments(target, conflict.targetList, 'upsert');
  const start = seekSymbol(tokens, tokens.at(conflict.location), 'do');
  const next = seekSymbol(tokens, start, 'where', 'returning');
  const check = assertion(target, owned(target.draft, target));
  if (tokens.symbol(next) === 'where') {
    const condition = { first: next + 1, last: seekSymbol(tokens, next, 'returning') - 1 };
    edits.wrap(condition, sql`CASE WHEN ${check} THEN (`, ') ELSE false END');
  } else {
    edits.append({ first: start, last: next - 1 }, sql` WHERE ${check}`);
  }
}
