// One isolation as the drivers see it: its options, its catalog, and the decision on each statement.

import { isFailedTransaction, LiveCatalog } from '../catalog/live';
import type { CatalogSource } from '../catalog/live-source';
import { IsolationError, printable } from '../errors';
import type { Rewriter } from '../rewrite/rewriter';
import { runningCacheEntry } from '../scope/next-cache';
import { isOnlyControl } from '../sql/control';
import { isParserReady } from '../sql/parser';
import { warnOnce } from '../warnings';
import { Caller } from './caller';
import { decideByCaller, decideByText, unread, type Decision, type Request } from './decision';
import { observers } from './middleware/observers';
import type { Middleware } from './middleware/types';
import { Observer } from './observer';
import { withParser } from './parser-wait';
import { RecurringStatements } from './recurring';
import { Rewriters } from './rewriters';
import type { Settings } from './settings';

/** Refuses a caller that is known to lose its scope. It gets the first argument of `query`, during the call. */
export type CallerCheck = (input: unknown) => IsolationError | undefined;

const NO_MIDDLEWARE: readonly Middleware[] = [];

export class Isolator {
  readonly observer: Observer;
  readonly recurring = new RecurringStatements();
  #rewriters: Rewriters;
  readonly #catalog = new LiveCatalog({
    accept: (catalog) => void this.#rewriters.for(catalog),
    changed: () => this.recurring.forget(),
    refreshFailed: (cause) => this.#reportStaleCatalog(cause),
  });

  constructor(
    public settings: Settings,
    private readonly checkCaller: CallerCheck,
  ) {
    this.#rewriters = new Rewriters(settings, []);
    this.observer = new Observer(settings);
  }

  /** Changes nothing if the new settings are rejected. */
  configure(settings: Settings): void {
    this.#rewriters = new Rewriters(settings, this.#catalog.catalogs);
    this.settings = this.observer.hooks = settings;
    this.#catalog.expire();
    this.recurring.forget();
  }

  get cacheBytes(): number {
    return this.#rewriters.cacheBytes(this.#catalog.catalogs);
  }

  /** Whoever is calling now. `input` is the first argument of a driver's `query`. */
  caller(input?: unknown): Caller {
    const caller = new Caller(this.settings);
    if (caller.scope.isExplicit) return caller;
    caller.problem ??= this.checkCaller(input);
    const entry = runningCacheEntry();
    caller.inSharedCache = entry !== undefined && entry !== caller.scope.cacheEntry;
    return caller;
  }

  middlewareFor({ scope }: Caller): readonly Middleware[] {
    if (scope.inHook) return NO_MIDDLEWARE;
    const list = scope.middleware?.(this.settings.middleware) ?? this.settings.middleware;
    return observers.size > 0 ? [...list, ...observers] : list;
  }

  /** A promise only if the parser or the catalog has to be waited for. It rejects if the database is down. */
  decide(caller: Caller, request: Request, source: CatalogSource): Decision | Promise<Decision> {
    const early = decideByCaller(this.settings, caller, request);
    if (early) return early;
    if (isParserReady()) return this.#decideByText(caller, request, source);
    return withParser(() => this.#decideByText(caller, request, source));
  }

  /** For a statement that goes to no connection of ours, and so cannot wait for anything. */
  decideAtOnce(caller: Caller, request: Request): Decision {
    const early = decideByCaller(this.settings, caller, request);
    if (early) return early;
    if (this.settings.catalog !== 'live' || isOnlyControl(request.text))
      return decideByText(this.settings, caller, request, this.#rewriters.fixed);

    const [catalog, other] = this.#catalog.catalogs;
    if (catalog && !other) return decideByText(this.settings, caller, request, this.#rewriters.for(catalog));
    const message =
      `With catalog: 'live', rewrite() takes the catalog from the statements sent so far, and ` +
      `${other ? 'they went to databases that differ' : 'there has been none'}. Pass a catalog from readCatalog().`;
    return unread(this.settings, new IsolationError('INVALID_CONFIG', message));
  }

  /** A statement that went as written may have been a migration. */
  noteUnread(text: string): void {
    if (this.settings.catalog === 'live' && /\b(create|alter|drop)\s/i.test(text)) this.#catalog.expire();
  }

  #decideByText(caller: Caller, request: Request, source: CatalogSource): Decision | Promise<Decision> {
    if (this.settings.catalog !== 'live')
      return decideByText(this.settings, caller, request, this.#rewriters.fixed);

    const catalog = this.#catalog.fresh(source);
    const decision = catalog && decideByText(this.settings, caller, request, this.#rewriters.for(catalog));
    if (decision && !this.#catalog.shouldLookFor(source, decision.unknownNames)) return decision;
    return this.#decideAfterCheck(caller, request, source);
  }

  async #decideAfterCheck(caller: Caller, request: Request, source: CatalogSource): Promise<Decision> {
    const decide = (rewriter: Rewriter) =>
      withParser(() => decideByText(this.settings, caller, request, rewriter));
    if (isOnlyControl(request.text)) {
      // A check before BEGIN spares the transaction one, and serves the other connections too.
      await this.#catalog.warm(source);
      return decide(this.#rewriters.fixed);
    }
    try {
      return await this.#catalog.use(source, (catalog) => decide(this.#rewriters.for(catalog)));
    } catch (cause) {
      // An application tells a lost connection by its error, and may try again.
      if (this.settings.mode === 'enforce' && wouldFailAnyStatement(cause)) throw cause;
      return unread(this.settings, unreadableCatalog(cause, 'The catalog could not be read'));
    }
  }

  #reportStaleCatalog(cause: unknown): void {
    const error = unreadableCatalog(
      cause,
      'The catalog could not be refreshed, so the last one stays in force',
    );
    warnOnce('PG_DATA_ISOLATION_STALE_CATALOG', error.message);
    this.observer.recordProblem(error);
  }
}

function wouldFailAnyStatement(error: unknown): boolean {
  if (error instanceof IsolationError) return false;
  return (error as { severity?: unknown } | undefined)?.severity !== 'ERROR' || isFailedTransaction(error);
}

function unreadableCatalog(cause: unknown, problem: string): IsolationError {
  const { message, code } = Object(cause) as { message?: string; code?: string };
  const reason = printable(message || String(code)).replace(/\.$/, '');
  return new IsolationError('INVALID_CONFIG', `${problem}: ${reason}. A later statement tries again.`, {
    cause,
  });
}
