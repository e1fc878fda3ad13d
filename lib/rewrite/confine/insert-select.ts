// INSERT … SELECT. Where it can, the key is appended to the select list, since a query moved into a
// subquery turns its untyped literals and parameters into text.

import type { ResTarget, SelectStmt } from 'libpg-query';
import { quoted, unsupported } from '../../errors';
import { formatName } from '../../keys/names';
import { endOfItem, seekSymbol } from '../../sql/clauses';
import { joined, sql, type Fragment } from '../../sql/edits';
import { misplaced, type Range } from '../../sql/tokens';
import { all, findNodes, isStar } from '../../sql/tree';
import { assertion, fence, keysHold, typing, type Target } from '../checks/server';
import { constantOf, isNull, isUntyped } from '../constants';
import { completeColumns, fillValue, keyToFill, type Columns, type InsertClause } from './insert-columns';
import { claim } from '../checks/written-keys';
import { rowWidth } from './row-width';

export function confineInsertSelect(target: Target, clause: InsertClause, select: SelectStmt): void {
  const { tokens, edits } = target.draft;
  const columns = completeColumns(
    target,
    clause,
    clause.columns ? undefined : rowWidth(target.draft, select),
  );
  const query = {
    first: columns.source,
    last: seekSymbol(tokens, columns.source, 'on conflict', 'returning') - 1,
  };
  const items = assignedItems(select);
  const byPosition = positionsOf(items ?? [], columns.count);

  const given = columns.listed.filter(([, index]) => !isNull(byPosition.get(index)?.val));
  const filled = keyToFill(target, columns.added, given.length > 0);
  const more = columns.added.map((key) => [', ', fillValue(target, key, filled)]);
  // ROLLUP can turn even a constant into NULL.
  const hasGroupingSets = findNodes(select.groupClause ?? [], 'GroupingSet').length > 0;
  const unchecked = given.filter(([, index]) => {
    const node = byPosition.get(index)?.val;
    return !node || hasGroupingSets || !claim(target, node);
  });

  const last = items?.at(-1);
  if (unchecked.length > 0) {
    checkQuery(target, {
      query,
      columns,
      items: items ?? [],
      byPosition,
      more,
      filled: filled !== undefined,
    });
  } else if (more.length > 0 && last) {
    const first = tokens.at(last.location);
    edits.append({ first, last: endOfItem(tokens, first) - 1 }, more);
  } else if (more.length > 0) {
    const range = target.draft.freshName();
    edits.wrap(query, sql`SELECT ${range}.*${more} FROM (`, `) AS ${range}`);
  }
}

/** The select list, if its items go straight into the columns. DISTINCT and set operations type theirs first. */
function assignedItems(select: SelectStmt): ResTarget[] | undefined {
  const items = all(select.targetList, 'ResTarget');
  const isDistinct = select.distinctClause?.some((expression) => Object.keys(expression).length === 0);
  return isDistinct || (items[0]?.location ?? -1) < 0 ? undefined : items;
}

/** The items whose columns are certain: those before the first star, and those after the last. */
function positionsOf(items: readonly ResTarget[], count: number): Map<number, ResTarget> {
  const stars = items.flatMap(({ val }, index) => (isStar(val) ? [index] : []));
  const [firstStar = items.length] = stars;
  const positions = new Map<number, ResTarget>();
  for (const [index, item] of items.entries()) {
    const fromEnd = count - items.length + index;
    if (index < firstStar) positions.set(index, item);
    else if (index > (stars.at(-1) ?? index) && fromEnd >= firstStar) positions.set(fromEnd, item);
  }
  return positions;
}

interface CheckedQuery {
  readonly query: Range;
  readonly columns: Columns;
  readonly items: readonly ResTarget[];
  readonly byPosition: ReadonlyMap<number, ResTarget>;
  readonly more: Fragment;
  readonly filled: boolean;
}

/** SELECT q.c1, 'untyped', q.c3 FROM (query) AS q (c1, c2, c3) WHERE check */
function checkQuery(target: Target, { query, columns, items, byPosition, more, filled }: CheckedQuery): void {
  const { draft } = target;
  const names = Array.from({ length: columns.count }, () => draft.freshName());
  const { range, before, after } = fence(draft, names);
  const outputs: Fragment[] = names.map((name) => `${range}.${name}`);
  const keys = columns.listed.map(([key, index]) => [key, outputs[index] ?? misplaced()] as const);

  const placed = new Set(byPosition.values());
  if (items.some((item) => isUntyped(item.val) && !placed.has(item))) {
    throw unsupported(
      `A literal or parameter between two * hides which column of ${quoted(formatName(target.name))} it is for.`,
      'Cast it, or list the columns.',
    );
  }
  let moved = false;
  for (const [index, { val }] of byPosition) {
    const token = isUntyped(val) ? constantOf(draft, val)?.token : undefined;
    if (token === undefined || index >= columns.count) continue;
    const literal = { first: token, last: token };
    const key = columns.listed.find(([, position]) => position === index)?.[0];
    if (key) {
      draft.edits.wrap(literal, ...typing(target, key));
    } else {
      outputs[index] = draft.edits.span(literal);
      draft.edits.replace(literal, 'NULL');
      moved = true;
    }
  }

  // `q.*` keeps the server's error for a query with too many columns. Where it is spelled out, the UNION does.
  const hasKnownWidth = items.length === columns.count && !items.some(({ val }) => isStar(val));
  if (moved && !hasKnownWidth) {
    draft.edits.wrap(query, '(', `) UNION ALL SELECT ${names.map(() => 'NULL').join(', ')} WHERE false`);
  }
  const list = moved ? joined(outputs, ', ') : `${range}.*`;
  const check = assertion(target, keysHold(target, keys, filled ? ['true'] : []));
  draft.edits.wrap(query, sql`SELECT ${list}${more} FROM ${before}`, sql`${after} WHERE ${check}`);
}
