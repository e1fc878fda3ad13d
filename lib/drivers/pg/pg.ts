// The parts of pg that the driver relies on, private fields included.
// Checked against pg 8.11.0 and 8.23.1, and pg-pool 3.14.

import type { EventEmitter } from 'node:events';
import { AS_TEXT } from '../../catalog/snapshot';
import { hasMethods, type Method } from '../../methods';

export interface PgConnection extends EventEmitter {
  readonly parsedStatements: Record<string, string | undefined>;
  query(text: string): void;
  parse(message: object): void;
  bind(message: object): void;
  execute(message: object): void;
  close(message: { type: 'S'; name: string }): void;
  readonly stream?: { readonly bytesRead?: number };
}

/** What waits in a client's queue: a `pg.Query` or a submittable. */
export interface PgQuery {
  /** An error that it returns goes to `handleError`, and the client moves on. */
  submit: (connection: PgConnection) => unknown;
  handleError?(error: unknown, connection: unknown): unknown;
  callback?: unknown;
  readonly text?: unknown;
  name?: string | undefined;
}

export interface PgClient extends EventEmitter {
  /** The native client has none. */
  readonly connection?: PgConnection;
  /** As the server, or a pooler, announced it. */
  readonly processID?: number | null;
  readonly binary?: boolean;
  readonly pipeline?: boolean;
  readonly readyForQuery?: boolean;
  /** Set by a pool. */
  readonly release?: unknown;
  readonly _Promise?: PromiseConstructor;
  readonly _connected?: boolean;
  readonly _queryable?: boolean;
  readonly _ended?: boolean;
  readonly _activeQuery?: PgQuery | null;
  readonly _sentQueryQueue?: PgQuery[];
  readonly _queryQueue?: PgQuery[];
  /** The older names of those. Reading them on a newer pg prints a warning. */
  readonly activeQuery?: PgQuery | null;
  readonly queryQueue?: PgQuery[];
}

export interface PgPool extends EventEmitter {
  readonly Client: { readonly prototype?: object };
  readonly Promise: PromiseConstructor;
  readonly _clients: PgClient[];
}

/** The config of a statement that the library sends for itself. */
export function ownQuery(text: string): object {
  return { text, types: AS_TEXT, rowMode: 'array' };
}

/** The first value in the answer to an `ownQuery`. */
export function firstValue(result: unknown): string | undefined {
  return (result as { rows: string[][] }).rows[0]?.[0];
}

export function queueOf(client: PgClient): PgQuery[] {
  return client._queryQueue ?? client.queryQueue ?? [];
}

export function activeQueryOf(client: PgClient): PgQuery | null | undefined {
  return '_activeQuery' in client ? client._activeQuery : client.activeQuery;
}

export function isClient(value: unknown): value is PgClient {
  return hasMethods(value, ['query', 'connect', '_pulseQueryQueue']);
}

export function isPool(value: unknown): value is PgPool {
  return hasMethods(value, ['query', 'connect', 'newClient', '_acquireClient', '_pulseQueue']);
}

/**
 * Whether this is pg-pool's `query` itself, with no patch or subclass around it. Only that is known to do the same for a
 * callback as for a promise. It is told by an error message of its own, which a bundler keeps.
 */
export function isPlainPoolQuery(pool: PgPool, query: Method): boolean {
  if (poolPrototypes(pool).length > 1) return false;
  return Function.prototype.toString.call(query).includes('as the first parameter to pool.query');
}

export function isSubmittable(value: unknown): value is PgQuery {
  return typeof (value as Partial<PgQuery> | undefined)?.submit === 'function';
}

/** The prototypes of a pool that have a `query` of their own, down to pg-pool's. */
export function poolPrototypes(pool: object): object[] {
  const parent = Object.getPrototypeOf(pool) as object;
  if (!isPool(parent)) return [];
  return [...(Object.hasOwn(parent, 'query') ? [parent] : []), ...poolPrototypes(parent)];
}

/** Whether the client has a query that the server has yet to answer. */
export function isBusy(client: PgClient): boolean {
  return !client.readyForQuery || !!client._sentQueryQueue?.length || queueOf(client).length > 0;
}
