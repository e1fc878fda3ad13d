// One statement, from the call to its answer: a driver makes it, has it decided, sends it and finishes it.
// It is counted and published once, when it ends, since the connection or the server may still refuse
// what the rewriter accepted.

import type { CatalogSource } from '../catalog/live-source';
import { IsolationError } from '../errors';
import { translateRlsError } from '../keys/rls';
import type { Rewritten } from '../rewrite/outcome';
import { captureStack } from './call-site';
import { answerOf, ownStacks, type Reply } from './callbacks';
import type { Caller } from './caller';
import type { Decision, Request } from './decision';
import type { Isolator } from './isolator';
import { runMiddleware } from './middleware/chain';
import type { Middleware, MiddlewareResult } from './middleware/types';
import { noteCalled, noteOnWire } from './wiring';

export class Statement<R extends Request = Request> {
  decision: Decision | undefined;
  /** What a driver has handed on. */
  sent: Pick<Request, 'text' | 'values'> | undefined;
  private failure: unknown;
  private durationMs = 0;
  private finished = false;

  constructor(
    readonly isolator: Isolator,
    readonly caller: Caller,
    public request: R,
  ) {
    const { observer } = isolator;
    if (observer.wantsStatements || observer.wantsRefusals) caller.keepContext();
  }

  /** The error that stops it. */
  get refusal(): IsolationError | undefined {
    return this.decision?.enforced ? this.decision.refusal : undefined;
  }

  /** What goes to the server in its place. */
  get rewritten(): Rewritten | undefined {
    return this.decision?.enforced ? this.decision.rewritten : undefined;
  }

  /** Sets `decision`, at once unless it returns a promise. */
  decide(source: CatalogSource): Promise<void> | undefined {
    const { isolator } = this;
    const start = isolator.observer.wantsStatements ? performance.now() : undefined;
    const decision = isolator.decide(this.caller, this.request, source);
    if (start !== undefined) this.durationMs += performance.now() - start;
    if (!(decision instanceof Promise)) return void this.take(decision);
    this.postpone();
    return decision.then((later) => this.take(later));
  }

  /** Sets `decision` for a statement that no connection of ours will send. */
  decideAtOnce(): void {
    this.decision = this.isolator.decideAtOnce(this.caller, this.request);
    if (this.decision.refusal) this.keepStack();
  }

  /** Changes what is asked for, which voids the decision. */
  revise(changes: Partial<R>): void {
    this.request = { ...this.request, ...changes };
    this.decision = undefined;
  }

  /** Refuses it after all. */
  overrule(refusal: IsolationError): void {
    this.decision &&= { ...this.decision, outcome: 'refused', refusal };
    if (this.refusal && refusal.cause === undefined) this.sent = undefined;
  }

  /** Saves what will be gone once the call has returned. */
  postpone(): void {
    this.caller.keepContext();
    this.keepStack();
  }

  /** The driver is writing it to a connection. */
  onWire(): void {
    noteOnWire(this.isolator, this.caller);
  }

  /** Returns the error as the caller should see it. */
  finish(error?: unknown): unknown {
    if (this.finished) return error;
    this.finished = true;
    const { rewritten, isolator, request } = this;
    if (error && rewritten && !this.refusal) {
      error = rewritten.translate(error);
      if (isolator.settings.strategy === 'rewrite+rls') error = translateRlsError(error);
      if (error instanceof IsolationError) this.overrule(error);
    }
    if (!rewritten && this.sent) isolator.noteUnread(request.text);
    if (this.decision) isolator.observer.record(this.caller, this.decision, request, this.durationMs);
    return (this.failure = error);
  }

  /** Ends it without the server. The answer never comes before the call has returned. */
  fail(error: unknown, reply: Reply): void {
    process.nextTick(reply, this.finish(error));
  }

  /** Runs the middleware, and hands each statement that comes out of them to `send`. */
  async throughMiddleware(
    middleware: readonly Middleware[],
    send: (statement: Statement<R>, reply: Reply) => void,
    reply: Reply,
  ): Promise<void> {
    this.postpone();
    const { isolator, caller, request } = this;
    let last: Statement<R> | undefined;
    const chain = caller.runHook(() =>
      runMiddleware(middleware, request, {
        name: request.name,
        organization: caller.access.kind === 'one' ? caller.access.id : undefined,
        context: caller.scope.context,
        sent: () => last?.sent && { text: last.sent.text, values: last.sent.values?.slice() },
        send: ({ text, values }) => {
          const statement = (last = new Statement(isolator, caller, {
            ...request,
            text,
            values: values?.slice(),
          }));
          return answerOf<MiddlewareResult>((settle) => caller.run(() => send(statement, settle)));
        },
      }),
    );
    // Outside the promise, so that a callback which throws is an uncaught exception, as it is in a driver.
    await chain.then(
      (result) => process.nextTick(reply, null, result),
      (error) => {
        if (error instanceof Error && error !== last?.failure) ownStacks.add(error);
        process.nextTick(reply, error || new Error('A middleware failed without an error.'));
      },
    );
  }

  private take(decision: Decision): void {
    this.decision = decision;
    if (decision.refusal) this.keepStack();
    else noteCalled(this.isolator, this.caller);
  }

  /** Keeps the stack for a refusal, if anyone would see it. */
  private keepStack(): void {
    const { caller } = this;
    if (this.isolator.observer.wantsRefusals && !caller.scope.inHook) caller.stack ??= captureStack();
  }
}
