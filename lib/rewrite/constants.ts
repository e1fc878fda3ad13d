import type { Node } from 'libpg-query';
import type { Span } from '../sql/edits';
import { as, nameParts } from '../sql/tree';
import type { Draft } from './draft';

/** A literal or a parameter, perhaps cast to a type that leaves an id as it is. */
export interface Constant {
  readonly token: number;
  readonly source: Span | number;
}

const ID_TYPES = new Set(['int2', 'int4', 'int8', 'text', 'varchar', 'uuid']);

export function withoutIdCasts(node: Node | undefined): Node | undefined {
  for (let cast = as(node, 'TypeCast'); cast; cast = as(node, 'TypeCast')) {
    const { names, typmods, arrayBounds } = cast.typeName ?? {};
    const name = nameParts(names).join('.').replace('pg_catalog.', '');
    if (typmods || arrayBounds || !ID_TYPES.has(name)) break;
    node = cast.arg;
  }
  return node;
}

export function constantOf(draft: Draft, expression: Node | undefined): Constant | undefined {
  const node = withoutIdCasts(expression);
  const parameter = as(node, 'ParamRef');
  const constant = parameter ?? as(node, 'A_Const');
  if (!constant) return undefined;
  const token = draft.tokens.at(constant.location);
  return { token, source: parameter?.number ?? draft.edits.span({ first: token, last: token }) };
}

export function isNull(node: Node | undefined): boolean {
  return as(withoutIdCasts(node), 'A_Const')?.isnull === true;
}

/** A string, NULL or parameter takes its type from where it stands, and becomes text inside a subquery. */
export function isUntyped(node: Node | undefined): boolean {
  const literal = as(node, 'A_Const');
  return literal ? literal.sval !== undefined || literal.isnull === true : as(node, 'ParamRef') !== undefined;
}
