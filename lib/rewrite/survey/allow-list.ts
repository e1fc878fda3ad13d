// The allow-list of statement kinds. What is not named here is refused.

import type { CopyStmt, Node, VariableSetStmt } from 'libpg-query';
import { quoted, unsupported, type IsolationError } from '../../errors';
import { all, as, kindOf, type NodeKind } from '../../sql/tree';
import type { Planning } from '../draft';

const QUERIES = new Set<NodeKind>(['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']);

/** They read and write no rows of their own. */
const SESSION_STATEMENTS = new Set<NodeKind>([
  'TransactionStmt',
  'ConstraintsSetStmt',
  'VariableShowStmt',
  'ListenStmt',
  'UnlistenStmt',
  'NotifyStmt',
  'ClosePortalStmt',
  'LockStmt',
  'DiscardStmt',
  'DeallocateStmt',
]);

/** The settings that decide how the server reads SQL, with the values that the parser assumes. */
const READING_SETTINGS = new Map([
  ['standard_conforming_strings', /^(on|true|yes|1)$/i],
  ['client_encoding', /^(utf-?8|unicode)$/i],
]);

/** Refuses the statement, or says whether it holds a query that must be surveyed. */
export function admit(planning: Planning, node: Node, firstWords: () => string): boolean {
  if (QUERIES.has(kindOf(node))) return true;
  if (SESSION_STATEMENTS.has(kindOf(node))) return false;
  if ('ExplainStmt' in node && node.ExplainStmt.query)
    return admit(planning, node.ExplainStmt.query, firstWords);
  if ('CopyStmt' in node) return admitCopy(planning, node.CopyStmt);
  if ('VariableSetStmt' in node) return admitSet(planning, node.VariableSetStmt);
  if ('DeclareCursorStmt' in node || 'FetchStmt' in node) return 'DeclareCursorStmt' in node;
  if ('PrepareStmt' in node || 'ExecuteStmt' in node) {
    throw unsupported(
      'A statement prepared with SQL outlives its scope, so PREPARE and EXECUTE cannot be confined.',
      "Use pg's named statements, { name, text }, or run it inside withoutIsolation().",
    );
  }
  throw unsupported(`This ${firstWords()} statement cannot be confined to one organization.`);
}

function admitCopy(planning: Planning, copy: CopyStmt): true {
  // The tree shows an empty file name as none.
  planning.readsLiterals = true;
  if (copy.filename !== undefined)
    throw unsupported("COPY with a file or a program reaches the server's own disk.");
  return true;
}

function admitSet(planning: Planning, set: VariableSetStmt): false {
  const name = set.name?.toLowerCase() ?? '';
  const assumed = READING_SETTINGS.get(name);
  // RESET and DEFAULT may restore anything. The driver watches what the server then reports.
  if (!assumed || set.kind !== 'VAR_SET_VALUE') return false;
  planning.readsLiterals = true;
  const values = all(set.args, 'A_Const').map((value) => value.sval?.sval ?? String(value.ival?.ival));
  if (set.args?.length === 1 && assumed.test(values[0] ?? '')) return false;
  throw readingSetting(name);
}

export function isReadingSetting(name: string): boolean {
  return READING_SETTINGS.has(name.toLowerCase());
}

export function readingSetting(name: string): IsolationError {
  return unsupported(
    `Changing ${quoted(name.toLowerCase())} would make the server read SQL differently from the parser.`,
    'Leave it alone, or use a connection that is only ever used inside withoutIsolation().',
  );
}

/** Notes the cursor that a statement declares or reads. */
export function noteCursor(planning: Planning, node: Node): void {
  const declared = as(node, 'DeclareCursorStmt')?.portalname;
  const read = as(node, 'FetchStmt')?.portalname;
  if (declared !== undefined) planning.cursors.push({ action: 'declare', name: declared });
  if (read !== undefined) planning.cursors.push({ action: 'read', name: read });
}
