// Collects what SQL stored in the database names. What cannot be listed in full is marked opaque.

import type { FuncCall, Node } from 'libpg-query';
import { IsolationError } from '../errors';
import type { Uses } from '../keys/catalog';
import type { Name } from '../keys/names';
import { resolve } from '../rewrite/resolve';
import { parse } from '../sql/parser';
import { all, as, functionName, kindOf, nameParts, relationName, type NodeKind } from '../sql/tree';

export const UNPARSABLE = 'it cannot be parsed';
const CHANGES_STRING_RULES = 'it may change how SQL text is read';

/** Statements that reach nothing but what they name. */
const TRANSPARENT = new Set<NodeKind>([
  'SelectStmt',
  'InsertStmt',
  'UpdateStmt',
  'DeleteStmt',
  'MergeStmt',
  'CallStmt',
  'ReturnStmt',
  'LockStmt',
  'NotifyStmt',
  'ListenStmt',
  'UnlistenStmt',
  'ConstraintsSetStmt',
  'VariableSetStmt',
  'VariableShowStmt',
]);

/** Under other values of these, the server would split text into other tokens than the parser here does. */
const STRING_RULES = new Set(['standard_conforming_strings', 'backslash_quote', 'client_encoding']);

/** Whether `alias.name` (on a row) or `(expression).name` (on any value) may call a function. */
export type MayBeCall = (name: string, on: 'row' | 'value') => boolean;

export class UsesCollector {
  readonly #relations = new Map<string, Name>();
  readonly #functions = new Map<string, Name>();
  readonly #operators = new Set<string>();
  #opaque: string | undefined;

  get uses(): Uses {
    return {
      relations: [...this.#relations.values()],
      functions: [...this.#functions.values()],
      operators: [...this.#operators],
      ...(this.#opaque !== undefined && { opaque: this.#opaque }),
    };
  }

  markOpaque(reason: string): void {
    this.#opaque ??= reason;
  }

  addFunction(name: Name): void {
    addName(this.#functions, name);
  }

  addSetting(name: string | undefined): void {
    if (name === undefined || STRING_RULES.has(name.toLowerCase())) this.markOpaque(CHANGES_STRING_RULES);
  }

  /** Text that the server printed needs no `mayBeCall`: there, every call has its parentheses. */
  addSql(text: string, mayBeCall: MayBeCall = () => false): void {
    for (const statement of this.#parse(text)) this.#addStatement(statement, mayBeCall);
  }

  /** `RETURN expression` or `BEGIN ATOMIC … END`. */
  addStandardBody(text: string): void {
    for (const definition of this.#parse(`CREATE FUNCTION f() ${text}`)) {
      const body = as(definition, 'CreateFunctionStmt')?.sql_body;
      for (const statement of flatten(body)) this.#addStatement(statement, () => false);
    }
  }

  /** The condition and the actions of a `CREATE RULE`. */
  addRule(text: string): void {
    for (const rule of all(this.#parse(text), 'RuleStmt')) {
      const condition: Node = { SelectStmt: { whereClause: rule.whereClause } };
      for (const statement of [condition, ...(rule.actions ?? [])])
        this.#addStatement(statement, () => false);
    }
  }

  #parse(text: string): Node[] {
    try {
      return (parse(text).stmts ?? []).flatMap(({ stmt }) => stmt ?? []);
    } catch (error) {
      if (!(error instanceof IsolationError)) throw error;
      this.markOpaque(UNPARSABLE);
      return [];
    }
  }

  #addStatement(statement: Node, mayBeCall: MayBeCall): void {
    const kind = kindOf(statement);
    if (!TRANSPARENT.has(kind)) {
      this.markOpaque('it runs a statement other than a query');
      if (kind !== 'TruncateStmt') return;
    }
    const setting = as(statement, 'VariableSetStmt');
    if (setting) this.addSetting(setting.name);

    const call = as(statement, 'CallStmt')?.funccall;
    const found = resolve(call ? { FuncCall: call } : statement);
    if (found.levels.some((level) => level.kind === 'SelectStmt' && level.node.intoClause))
      this.markOpaque('it creates a table');
    for (const relation of found.relations) addName(this.#relations, relationName(relation));
    for (const each of found.calls) this.#addCall(each);
    for (const operator of found.operators) this.#operators.add(operator);
    for (const { fields } of found.qualifiedColumns) {
      const name = nameParts(fields).at(-1) ?? '';
      if (mayBeCall(name, 'row')) this.addFunction({ name });
    }
    for (const name of found.fields) if (mayBeCall(name, 'value')) this.addFunction({ name });
  }

  #addCall(call: FuncCall): void {
    const name = functionName(call.funcname);
    this.addFunction(name);
    if (name.name !== 'set_config') return;
    const first = call.args?.[0];
    this.addSetting(as(as(first, 'TypeCast')?.arg ?? first, 'A_Const')?.sval?.sval);
  }
}

/** Leaves out a missing schema, so that the catalog equals itself after a trip through JSON. */
function addName(names: Map<string, Name>, { schema, name }: Name): void {
  names.set(JSON.stringify([schema, name]), schema === undefined ? { name } : { schema, name });
}

function flatten(node: Node | undefined): Node[] {
  if (node === undefined || Object.keys(node).length === 0) return [];
  return 'List' in node ? (node.List.items ?? []).flatMap(flatten) : [node];
}
