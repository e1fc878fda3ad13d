// The second pass: hands each query level of a surveyed text to the handler of its kind.

import { quoteQualified } from '../../sql/quote';
import { as, nameParts } from '../../sql/tree';
import type { Target } from '../checks/server';
import { confineCopy } from './copy';
import type { Draft, Surveyed } from '../draft';
import { occurrenceOf } from './guard';
import { confineInsert } from './insert';
import { confineMerge } from './merge';
import type { QueryLevel, References } from '../resolve';
import { confineSelect } from './select';
import { confineChange } from './update';

export function confine(draft: Draft): void {
  for (const view of draft.views.values()) expand(view);
  for (const statement of draft.statements) confineStatement(draft, statement);
}

function expand(view: Draft): void {
  if (view.expansion) return;
  confine(view);
  // Spans point into the caller's text, so those of a definition are spelled out.
  view.expansion = view.edits
    .pieces()
    .map((piece) =>
      typeof piece !== 'string' && 'from' in piece ? view.text.slice(piece.from, piece.to) : piece,
    );
}

function confineStatement(draft: Draft, { node, references }: Surveyed): void {
  const { tokens } = draft;
  renameCtes(draft, references);
  unqualifyViewColumns(draft, references);
  for (const level of references.levels) {
    const conflict = level.kind === 'InsertStmt' ? level.node.onConflictClause : undefined;
    if (conflict) tokens.relabel(tokens.at(conflict.location), 'on conflict');
  }

  // Inner levels first: an INSERT wraps its SELECT together with what was added to it.
  for (const level of references.levels.toReversed()) confineLevel(draft, level, references);
  const copy = as(node, 'CopyStmt');
  if (copy) confineCopy(draft, copy);
}

function confineLevel(draft: Draft, level: QueryLevel, references: References): void {
  if (level.kind === 'SelectStmt') return confineSelect(draft, level.node);
  const target = targetOf(draft, level, references);
  if (level.kind === 'MergeStmt') return confineMerge(draft, target, level.node);
  if (level.kind !== 'InsertStmt') return confineChange(draft, target, level.node);
  if (target) confineInsert(target, level.node);
}

function targetOf(
  draft: Draft,
  level: Exclude<QueryLevel, { kind: 'SelectStmt' }>,
  { ctes }: References,
): Target | undefined {
  const { relation } = level.node;
  const row = occurrenceOf(draft, relation);
  if (!row) return undefined;
  const self = [...ctes.keys()].find((cte) => as(cte.ctequery, level.kind) === level.node);
  // In UPDATE a.t … FROM b.t, only the schema tells the two apart.
  const range = relation?.alias ? row.range : quoteQualified(row.name);
  return { ...row, range, draft, ctes: level.ctes, self };
}

/** A CTE with the name of a parent table would answer for that table in a guard. */
function renameCtes(draft: Draft, { ctes }: References): void {
  for (const [cte, uses] of ctes) {
    if (!draft.planning.bareNames.has(cte.ctename ?? '')) continue;
    const name = draft.freshName();
    const token = draft.tokens.at(cte.location);
    draft.edits.replace({ first: token, last: token }, name);
    for (const named of [cte, ...uses]) draft.renamed.set(named, name);
  }
}

/** A view that is replaced by its definition has no schema any more: public.totals.n becomes totals.n. */
function unqualifyViewColumns(draft: Draft, { relations, qualifiedColumns }: References): void {
  const views = relations.filter((relation) => draft.views.has(relation) && !relation.alias);
  for (const column of views.length > 0 ? qualifiedColumns : []) {
    const [schema, name] = nameParts(column.fields).slice(-3, -1);
    if (!views.some((view) => view.relname === name && (view.schemaname ?? schema) === schema)) continue;
    const first = draft.tokens.at(column.location);
    draft.edits.replace({ first, last: first + 2 * ((column.fields?.length ?? 0) - 2) - 1 }, '');
  }
}
