// pg.Client: every form of `query`, and the scope of its callbacks and listeners.

import { IsolationError } from '../../errors';
import type { Method } from '../../methods';
import { promised, type Reply } from '../../statement/callbacks';
import { dispatch } from '../../statement/dispatch';
import type { Isolator } from '../../statement/isolator';
import { Statement } from '../../statement/statement';
import { carriedFrom, unload } from './carried';
import { isWrapped, ownerOf } from '../owner';
import { Patches } from './patch';
import { isSubmittable, type PgClient, type PgQuery } from './pg';
import { acceptQueue, enqueue, inspectQueue, judgeStrays } from './queue';
import { readRequest, textRequest, type PgRequest } from './request';
import { detached, emitDetached, withBoundCallback } from './scopes';
import { ClientRoute } from './send';
import { sessionOf, type Session } from './session';
import { submit } from './submittable';

export const clientPatches = new Patches<PgClient, 'emit' | '_pulseQueryQueue'>(
  ownerOf,
  { query, connect, end },
  (behind, isolatorOf) => ({
    emit: emitDetached(behind, isolatorOf),

    _pulseQueryQueue(...args) {
      const isolator = inspectQueue(this) ? isolatorOf(this) : undefined;
      if (isolator) judgeStrays(this, (stray) => judgeStray(stray, isolator));
      return behind._pulseQueryQueue.apply(this, args);
    },
  }),
);

export function wrapClient(client: PgClient, isolator: Isolator): void {
  if (!ownerOf(client)) acceptQueue(client);
  sessionOf(client);
  clientPatches.onInstance(client, isolator);
}

function connect(client: PgClient, next: Method, args: unknown[], isolator: Isolator): unknown {
  sessionOf(client);
  // The socket's events keep the context that it was opened in, for as long as it lives.
  return detached(client, next, withBoundCallback(args, isolator));
}

function query(client: PgClient, next: Method, args: unknown[], isolator: Isolator): unknown {
  const [input, values, last] = args;
  if (input === null || input === undefined) return next.apply(client, args); // pg throws.
  const session = sessionOf(client);
  const route = new ClientRoute(session, next);

  const carried = typeof last === 'function' ? carriedFrom(session.database, values) : undefined;
  if (carried) unload(values);
  if (carried?.isOwn) return enqueue(client, undefined, next, args);
  const decided = carried?.statement;
  if (decided?.isolator === isolator && resume(decided, input, values))
    return dispatch(route, decided, [], last as Reply);

  const caller = isolator.caller(input);
  const positional = last || (typeof values === 'function' ? values : undefined);
  if (positional && isInUnknownPool(session)) caller.problem = unknownPool();
  if (isSubmittable(input)) return submit(session, next, isolator, caller, input, positional);

  const request = readRequest(input, values);
  const callback = positional || (request instanceof Error ? (input as PgQuery) : request.config)?.callback;
  if (callback && typeof callback !== 'function') throw new TypeError('callback is not a function');
  const answer = callback ? undefined : promised(client._Promise);
  const reply = answer?.reply ?? caller.bind(callback as Method);

  if (request instanceof Error) process.nextTick(reply, request);
  else dispatch(route, new Statement(isolator, caller, request), isolator.middlewareFor(caller), reply);
  return answer?.promise;
}

/** Takes over what instrumentation between the pool and this patch has changed. False if that is unclear. */
function resume(statement: Statement<PgRequest>, input: unknown, values: unknown): boolean {
  const sent = statement.sent?.text;
  if (input === sent) return true;
  const arrived = isSubmittable(input) ? undefined : readRequest(input, values);
  if (!arrived || arrived instanceof Error || !sent) return false;

  const { config, name } = arrived;
  statement.request = { ...statement.request, config, name };
  if (arrived.text === sent) return true;
  // Something was put around it, such as a comment with a trace's id.
  const at = arrived.text.indexOf(sent);
  if (at < 0) return false;
  const text = arrived.text.slice(0, at) + statement.request.text + arrived.text.slice(at + sent.length);
  statement.revise({ text });
  return true;
}

/** A pool that is not isolated calls `query` in the scope of whoever released the client. */
function isInUnknownPool({ client, database, seenFromStart }: Session): boolean {
  return database === client && typeof client.release === 'function' && (seenFromStart || isWrapped(client));
}

function unknownPool(): IsolationError {
  return new IsolationError(
    'INVALID_CONFIG',
    "This client belongs to a pool that is not isolated, so the caller's scope is unknown. " +
      'Pass the pool to isolation.wrap().',
  );
}

/** A query that reached the queue without passing `query` above, and so without a filter. */
function judgeStray(stray: PgQuery, isolator: Isolator): Error | undefined {
  const unreadable = new IsolationError(
    'INVALID_CONFIG',
    'This statement came through a query method that was taken from the client before it was isolated. ' +
      'Call isolation.install() or isolation.wrap() first.',
  );
  const { text } = stray;
  const request = { ...textRequest(typeof text === 'string' ? text : ''), unreadable };
  const statement = new Statement(isolator, isolator.caller(), request);
  statement.decideAtOnce();
  process.nextTick(() => statement.finish());
  return statement.refusal;
}

function end(client: PgClient, next: Method, args: unknown[], isolator: Isolator): unknown {
  const { order } = sessionOf(client);
  const bound = withBoundCallback(args, isolator);
  if (!order.busy) return next.apply(client, bound);

  const answer = typeof bound[0] === 'function' ? undefined : promised(client._Promise);
  const reply = answer?.reply ?? (bound[0] as Reply);
  order.run(() => void next.call(client, () => reply(undefined)), reply);
  return answer?.promise;
}
