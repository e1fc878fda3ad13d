// pg.Pool. A statement is decided where `pool.query` is called, so a refusal takes no connection, and
// whatever lies below this patch gets only text that is right to send. A subclass may send it by other
// means than a client, as Neon's does over HTTP.

import type { Method } from '../../methods';
import { isDetached, runDetached } from '../../scope/current';
import { isThenable } from '../../scope/thenables';
import { CallOrder } from '../../statement/call-order';
import { promisedUnordered, type Reply } from '../../statement/callbacks';
import { dispatch, sendInTurn, type Destination, type Route } from '../../statement/dispatch';
import type { Isolator } from '../../statement/isolator';
import { Statement } from '../../statement/statement';
import { carriedFrom, carrying } from './carried';
import { wrapClient } from './client';
import { isWrapped, ownerOf, ownerOfPool } from '../owner';
import { Patches } from './patch';
import {
  firstValue,
  isPlainPoolQuery,
  isSubmittable,
  ownQuery,
  poolPrototypes,
  type PgClient,
  type PgPool,
} from './pg';
import { configFor, isNameOnly, readRequest, type PgRequest } from './request';
import { detached, emitDetached, withBoundCallback } from './scopes';
import { sessionOf } from './session';

export const poolPatches = new Patches<PgPool, 'emit' | '_pulseQueue' | 'newClient' | '_acquireClient'>(
  ownerOfPool,
  {
    query,
    connect: (pool, next, args, isolator) => next.apply(pool, withBoundCallback(args, isolator)),
    end: (pool, next, args, isolator) => endInOrder(pool, next, withBoundCallback(args, isolator)),
  },
  (behind, isolatorOf) => ({
    emit: emitDetached(behind, isolatorOf),

    _pulseQueue(...args) {
      if (isDetached() || !isolatorOf(this)) return behind._pulseQueue.apply(this, args);
      return detached(this, behind._pulseQueue, args);
    },

    newClient(...args) {
      const isolator = isolatorOf(this);
      if (!isolator) return behind.newClient.apply(this, args);
      const result = detached(this, behind.newClient, args);
      for (const client of this._clients) adopt(this, client, isolator);
      return result;
    },

    _acquireClient(...args) {
      const isolator = isolatorOf(this);
      if (isolator) adopt(this, args[0] as PgClient, isolator);
      return behind._acquireClient.apply(this, args);
    },
  }),
);

export function wrapPool(pool: PgPool, isolator: Isolator): void {
  poolPatches.onInstance(pool, isolator);
  for (const client of pool._clients) adopt(pool, client, isolator);
}

function adopt(pool: PgPool, client: PgClient, isolator: Isolator): void {
  const owner = ownerOf(client);
  if (!owner || (isWrapped(pool) && (owner !== isolator || !isWrapped(client)))) wrapClient(client, isolator);
  sessionOf(client).database = pool;
}

/** What isolation keeps for one pool. */
class PoolState implements Destination, Route<PgRequest> {
  readonly destination = this;
  readonly isPool = true;
  check: Promise<void> | undefined;
  readonly order = new CallOrder();
  /** Whether `query` is pg-pool's own. */
  isPlain: boolean;

  constructor(
    readonly database: PgPool,
    /** The `query` below our patch. */
    public query: Method,
  ) {
    this.isPlain = isPlainPoolQuery(database, query);
  }

  send(statement: Statement<PgRequest>, reply: Reply): void {
    Promise.resolve(statement.caller.run(() => send(this, statement, undefined))).then(
      // Outside the promise, so that a callback which throws is an uncaught exception, as it is in pg.
      (result) => process.nextTick(reply, undefined, result),
      (error) => statement.fail(error, reply),
    );
  }

  transaction(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async ask(text: string): Promise<string | undefined> {
    const { database: pool, query } = this;
    return firstValue(
      await runDetached(() => query.call(pool, ownQuery(text), carrying([], { pool, isOwn: true }))),
    );
  }
}

const states = new WeakMap<PgPool, PoolState>();

function stateOf(pool: PgPool, query: Method): PoolState {
  let state = states.get(pool);
  if (!state) states.set(pool, (state = new PoolState(pool, query)));
  if (state.query !== query) Object.assign(state, { query, isPlain: isPlainPoolQuery(pool, query) });
  return state;
}

function query(pool: PgPool, next: Method, args: unknown[], isolator: Isolator): unknown {
  const [input, values, last] = args;
  // pg-pool rejects the first three. The last has been here, through a patch further out.
  if (input === null || input === undefined || typeof input === 'function' || carriedFrom(pool, values))
    return next.apply(pool, args);

  const caller = isolator.caller(input);
  const given = typeof values === 'function' ? values : last;
  const callback = typeof given === 'function' ? caller.bind(given as Method) : undefined;
  if (isSubmittable(input)) return throughClient(pool).call(pool, input, carrying([], { pool }), callback);

  const request = readRequest(input, values);
  if (request instanceof Error) return answering(pool, callback, (reply) => process.nextTick(reply, request));
  // Only the connection knows the text behind a name.
  if (isNameOnly(request))
    return throughClient(pool).call(pool, request.config, carrying(request.values, { pool }), callback);

  const state = stateOf(pool, next);
  const statement = new Statement(isolator, caller, request);
  const middleware = isolator.middlewareFor(caller);
  if (middleware.length > 0)
    return answering(pool, callback, (reply) => dispatch(state, statement, middleware, reply));
  const deciding = statement.decide(state);
  if (deciding || state.order.busy || statement.refusal)
    return answering(pool, callback, (reply) => sendInTurn(state, statement, deciding, reply));
  if (callback || !state.isPlain) return send(state, statement, callback);
  return answering(pool, undefined, (reply) => void send(state, statement, reply));
}

/** A subclass is called in the caller's own form, with a callback or for a promise. */
function send(state: PoolState, statement: Statement<PgRequest>, callback: Reply | undefined): unknown {
  const { request, caller } = statement;
  const pool = state.database;
  const { text, values } = (statement.sent = statement.rewritten ?? request);
  const carrier = carrying(values, { pool, statement });
  const config = configFor(request, { text, values, name: request.name });
  const query =
    state.isPlain || statement.isolator.settings.strategy === 'rewrite' ? state.query : throughClient(pool);
  caller.stack ??= NO_STACK;

  if (callback) {
    const done: Reply = (error, result) =>
      error ? callback(statement.finish(error)) : (statement.finish(), callback(undefined, result));
    return query.call(pool, config, carrier, done);
  }
  const answer = query.call(pool, config, carrier);
  if (!isThenable(answer)) return answer;
  return answer.then(
    (result) => (statement.finish(), result),
    (error) => {
      throw statement.finish(error);
    },
  );
}

/** From here on, the stack is that of whoever releases a client. */
const NO_STACK = {};

/** pg-pool's own `query`, which always takes a client. It is for what only a client can make safe. */
function throughClient(pool: PgPool): Method {
  return Reflect.get(poolPrototypes(pool).at(-1) as object, 'query') as Method;
}

function answering(pool: PgPool, callback: Reply | undefined, start: (reply: Reply) => void): unknown {
  if (callback) return void start(callback);
  const { promise, reply } = promisedUnordered(pool.Promise);
  start(reply);
  return promise;
}

function endInOrder(pool: PgPool, next: Method, args: unknown[]): unknown {
  const order = states.get(pool)?.order;
  if (!order?.busy) return next.apply(pool, args);
  const callback = typeof args[0] === 'function' ? (args[0] as Reply) : undefined;
  return answering(pool, callback, (reply) => order.run(() => void next.call(pool, reply), reply));
}
