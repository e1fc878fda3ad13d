// pg's own queue of a client, where two things are caught that `query` cannot see: a query that came
// past our patch, and a change that the statements ahead have made to the connection.

import type { Method } from '../../methods';
import { hide } from '../owner';
import { queueOf, type PgClient, type PgConnection, type PgQuery } from './pg';

/** Stands between pg's queue and a query's own `submit`. An error that it returns fails the query unsent. */
export interface LastStep {
  /** The caller holds the query object, and may use it again. */
  readonly isCallersObject: boolean;
  submit(query: PgQuery, submit: PgQuery['submit'], connection: PgConnection): unknown;
}

// Every copy of this package shares these, so that a reload refuses nothing that is under way.
const ENQUEUING = Symbol.for('pg-data-isolation.enqueuing.v2');
const SEEN = Symbol.for('pg-data-isolation.seen.v1');

/** While our own call of `query` runs: its step, or null if it has none. */
type Enqueuing = PgClient & { [ENQUEUING]?: { step: LastStep | null | undefined } };
type Queued = PgQuery & { [SEEN]?: boolean };

/** Calls pg's `query`, and has `step` submit what that puts into the queue. */
export function enqueue(client: Enqueuing, step: LastStep | undefined, query: Method, args: unknown[]): void {
  let call = client[ENQUEUING];
  if (!call) hide(client, ENQUEUING, (call = { step: undefined }));
  if (step?.isCallersObject) hide(args[0] as object, SEEN, false);
  const outer = call.step;
  call.step = step ?? null;
  try {
    query.apply(client, args);
  } finally {
    call.step = outer;
  }
}

/** Lets through what was queued before the client was isolated. */
export function acceptQueue(client: PgClient): void {
  for (const query of queueOf(client) as Queued[]) query[SEEN] = true;
}

/**
 * Runs whenever pg is about to take from its queue, which it also does after adding to it. True if a query
 * waits there that has not come through `enqueue`.
 */
export function inspectQueue(client: Enqueuing): boolean {
  const queue: Queued[] = queueOf(client);
  if (queue.length === 0) return false;
  const newest = queue[queue.length - 1] as Queued;
  const step = client[ENQUEUING]?.step;
  if (!newest[SEEN] && step !== undefined) interpose(newest, step ?? undefined);
  // A stray one has just been added, or was waiting before the patch came.
  return !newest[SEEN] || !queue[0]?.[SEEN];
}

/** Those that `judge` gives an error for fail with it in their turn. */
export function judgeStrays(client: PgClient, judge: (query: PgQuery) => Error | undefined): void {
  for (const query of queueOf(client) as Queued[]) {
    if (query[SEEN]) continue;
    const error = judge(query);
    interpose(query, error && { isCallersObject: true, submit: () => error });
  }
}

function interpose(query: Queued, step: LastStep | undefined): void {
  query[SEEN] = true;
  if (!step) return;
  const { submit } = query;
  if (!step.isCallersObject) return void (query.submit = step.submit.bind(step, query, submit));

  const own = Object.getOwnPropertyDescriptor(query, 'submit');
  hide(query, 'submit', (connection: PgConnection) => {
    if (own) Object.defineProperty(query, 'submit', own);
    else Reflect.deleteProperty(query, 'submit');
    query[SEEN] = false;
    return step.submit(query, submit, connection);
  });
}
