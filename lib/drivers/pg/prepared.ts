// The statements that the option `prepare` keeps on one connection. A migration or DISCARD ALL can spoil
// one, and that shows only as an error. So a name is used only outside transactions, where the statement
// has then changed nothing and can be sent again before any other.

import { LRUCache } from 'lru-cache';
import { warnOnce } from '../../warnings';
import { queueOf, type PgClient, type PgConnection, type PgQuery } from './pg';

const PER_CONNECTION = 200;
/** A changed result type, a missing name, and parameters whose types no longer fit. */
const MAY_BE_STALE = /^(0A|26|42|22)/;
const NO_SUCH_NAME = '26000';

export class PreparedStatements {
  private readonly names = new LRUCache<string, true>({
    max: PER_CONNECTION,
    noDisposeOnSet: true,
    dispose: (_value, name) => this.close(name),
  });
  /** The server has taken the values of the query under way, so it may have begun to run it. */
  private bound = false;
  private retrying: PgQuery | undefined;

  constructor(
    private readonly client: PgClient,
    private readonly connection: PgConnection,
  ) {
    connection.on('bindComplete', () => (this.bound = true));
  }

  /** Gives the name to a `pg.Query` that is about to be written, unless this is its second try. */
  name(query: PgQuery, name: string): void {
    if (this.retrying === query) return void (this.retrying = undefined);
    query.name = name;
    if (!this.names.get(name)) return void this.names.set(name, true);

    this.bound = false;
    query.handleError = this.retryIfStale.bind(this, query, name);
  }

  private retryIfStale(query: PgQuery, name: string, error: unknown, connection: unknown): unknown {
    Reflect.deleteProperty(query, 'handleError');
    const { code = '', severity } = error as { code?: string; severity?: string };
    if (this.bound || severity === undefined || !MAY_BE_STALE.test(code))
      return query.handleError?.(error, connection);
    if (code === NO_SUCH_NAME) this.names.clear();
    else this.names.delete(name);
    query.name = undefined;
    return queueOf(this.client).unshift((this.retrying = query));
  }

  /** It needs no answer of its own, and closing what does not exist is no error. */
  private close(name: string): void {
    this.connection.close({ type: 'S', name });
    delete this.connection.parsedStatements[name];
  }
}

/** Instrumentation has not changed its text, and it neither declares its types nor holds a portal open. */
export function isPlainQuery(query: PgQuery, text: string): boolean {
  const { types, rows } = query as { types?: unknown; rows?: unknown };
  return query.text === text && !Array.isArray(types) && !rows;
}

export function warnUnprepared(obstacle: string): void {
  warnOnce(
    'PG_DATA_ISOLATION_PREPARE_OFF',
    `The option prepare stays off on ${obstacle}, which cannot be relied on to keep a prepared statement or ` +
      'to try it again in its turn. Statements are isolated as before. Remove the option, or use a plain, direct connection.',
  );
}
