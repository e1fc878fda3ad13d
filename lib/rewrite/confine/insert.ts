import type { InsertStmt, Node, OnConflictClause, SelectStmt } from 'libpg-query';
import { relationExtent, seekBack, seekSymbol, tokenOf } from '../../sql/clauses';
import { sql } from '../../sql/edits';
import { all, as, findNodes, isStar } from '../../sql/tree';
import { confineAssignments } from './assignments';
import { assertion, type Target } from '../checks/server';
import { constantOf } from '../constants';
import { owned } from './guard';
import { columnNames, confineDefaultValues, confineValues, type InsertClause } from './insert-columns';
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
    const rows = all(select.valuesLists, 'List').map(({ items }) => items ?? []);
    const query = asQuery(target, clause, rows);
    if (query) confineInsertSelect(target, clause, query);
    else confineValues(target, clause, rows);
  } else {
    confineInsertSelect(target, clause, select);
  }
  if (insert.onConflictClause?.action === 'ONCONFLICT_UPDATE') confineUpsert(target, insert.onConflictClause);
}

/**
 * A lone row may call a set-returning function, as in VALUES (unnest($1), 1), and so stand for any number of
 * rows. If a key could be such a call, or two computed keys must be checked together, the row becomes a select
 * list, which means the same but has no DEFAULT.
 */
function asQuery(target: Target, clause: InsertClause, [row, second]: Node[][]): SelectStmt | undefined {
  if (!row || second || row.some((node) => as(node, 'SetToDefault') ?? isStar(node))) return undefined;
  const names = columnNames(target, clause, row.length);
  const keys = row.filter((_, index) => target.table.keys.some(({ column }) => column === names[index]));
  const computed = keys.filter((node) => !constantOf(target.draft, node));
  if (computed.length < 2 && findNodes(computed, 'FuncCall').length === 0) return undefined;

  const { tokens, edits } = target.draft;
  const { keyword } = seekBack(tokens, tokenOf(tokens, row[0] ?? {}), 'values');
  const close = tokens.partner(tokens.expect(keyword + 1, '('));
  edits.replace({ first: keyword, last: keyword + 1 }, 'SELECT');
  edits.replace({ first: close, last: close }, '');
  return { targetList: row.map((val) => ({ ResTarget: { val, location: 0 } })) };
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
  const check = assertion(target, owned(target.draft, target), 'conflict');
  if (tokens.symbol(next) === 'where') {
    const condition = { first: next + 1, last: seekSymbol(tokens, next, 'returning') - 1 };
    edits.wrap(condition, sql`CASE WHEN ${check} THEN (`, ') ELSE false END');
  } else {
    edits.append({ first: start, last: next - 1 }, sql` WHERE ${check}`);
  }
}
