import type { RangeVar } from 'libpg-query';

/**
 * Everything in a tree that names a relation or a CTE, found without knowing any kind of node but the
 * three that only repeat or lock a name. It checks the resolver, on which the editor relies.
 */
export function census(tree: object): RangeVar[] {
  const found: RangeVar[] = [];
  const pending = [tree as Record<string, unknown>];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (node.relname !== undefined) found.push(node);
    if (typeof node.colno === 'number' && node.colno > 1) continue;
    if (Array.isArray(node)) {
      for (const item of node) pending.push(item as Record<string, unknown>);
      continue;
    }
    for (const key in node) {
      const value = node[key];
      if (typeof value === 'object' && value !== null && key !== 'lockedRels' && key !== 'LockStmt')
        pending.push(value as Record<string, unknown>);
    }
  }
  return found;
}
