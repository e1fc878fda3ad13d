// Counters, hooks and diagnostics channels. Nothing that happens here reaches a statement.

import { channel } from 'node:diagnostics_channel';
import { NO_ACCESS } from '../scope/organization';
import { isThenable, runInScope } from '../scope/scope';
import { oneLine, type IsolationStats, type RefusalDetails, type StatementEvent } from './events';
import type { IsolationError } from '../errors';
import type { Settings } from './settings';
import { redact } from '../sql/redact';
import { callSiteIn } from './call-site';
import type { Caller } from './caller';
import type { Decision, Request } from './decision';

const statements = channel('pg-data-isolation:statement');
const refusals = channel('pg-data-isolation:refusal');

export class Observer {
  readonly counts: Omit<IsolationStats, 'cacheBytes'> = {
    statements: 0,
    isolated: 0,
    shared: 0,
    bypassed: 0,
    refused: 0,
    cacheHits: 0,
    cacheMisses: 0,
    hookErrors: 0,
  };

  constructor(public hooks: Pick<Settings, 'onStats' | 'onError'>) {}

  get wantsStatements(): boolean {
    return this.hooks.onStats !== undefined || statements.hasSubscribers;
  }

  get wantsRefusals(): boolean {
    return this.hooks.onError !== undefined || refusals.hasSubscribers;
  }

  record(caller: Caller, decision: Decision, request: Request, durationMs: number): void {
    const { counts } = this;
    counts.statements++;
    counts[decision.outcome]++;
    if (decision.cacheHit) counts.cacheHits++;
    else if (decision.cacheHit === false) counts.cacheMisses++;

    if (!(this.wantsStatements || (decision.refusal && this.wantsRefusals)) || caller.scope.inHook) return;
    caller.run(() => caller.runHook(() => this.publish(caller, decision, request.text, durationMs)));
  }

  /** A problem that belongs to no one statement, and has stopped none. */
  recordProblem(error: IsolationError): void {
    const nobody = { organization: undefined, organizations: undefined, callSite: undefined };
    const details = { ...nobody, enforced: false, statement: '' };
    runInScope({ access: NO_ACCESS, inHook: true }, () => this.publishError(error, details));
  }

  private publishError(error: IsolationError, details: RefusalDetails, caller?: Caller): void {
    const { onError } = this.hooks;
    this.guard(() => onError?.(error, details), caller);
    refusals.publish({ error, details });
  }

  private publish(caller: Caller, decision: Decision, text: string, durationMs: number): void {
    const { access, stack } = caller;
    const { onStats } = this.hooks;
    const { outcome, enforced, reason, refusal: error, cacheHit = false } = decision;
    const organization = access.kind === 'one' ? access.id : undefined;
    const organizations = access.kind === 'many' ? access.ids : undefined;

    if (error && this.wantsRefusals) {
      const callSite = stack && callSiteIn(stack);
      const statement = oneLine(redact(text));
      const details: RefusalDetails = { enforced, organization, organizations, statement, callSite };
      this.publishError(error, details, caller);
    }
    // The cached plan owns the list of tables, and a hook may sort or empty what it is given.
    const tables = [...decision.tables];
    const event: StatementEvent = {
      outcome,
      enforced,
      organization,
      organizations,
      tables,
      cacheHit,
      durationMs,
      reason,
    };
    this.guard(() => onStats?.(event), caller);
    statements.publish(event);
  }

  /** Each hook has a scope of its own, which lasts until its promise settles. */
  private guard(hook: () => unknown, caller: Caller | undefined): void {
    try {
      const result = caller ? caller.runHook(hook) : hook();
      if (isThenable(result)) result.then(undefined, () => this.counts.hookErrors++);
    } catch {
      this.counts.hookErrors++;
    }
  }
}
