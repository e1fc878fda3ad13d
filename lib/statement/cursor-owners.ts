// A cursor keeps the filter of the scope that declared it, or none, and stays on the connection for
// whoever comes next. So it may be used only with the access that it was declared with.
//
// Behind a pooler, each transaction may run in another server session, where the same name stands for
// another client's cursor. There, only what the current transaction declared is known.

import { IsolationError, quoted, unsupported } from '../errors';
import type { CursorUse } from '../rewrite/outcome';
import { identityOf } from '../scope/organization';
import { declaredCursors } from '../sql/cursors';
import type { Statement } from './statement';

/** The owner of a cursor that one of two scopes may have declared. It equals no identity. */
const IN_DOUBT = '';

interface Owner {
  readonly identity: string;
  readonly outlivesTransaction: boolean;
  transactionEnded: boolean;
}

export class CursorOwners {
  private readonly owners = new Map<string, Owner>();
  private inTransaction = true;

  /** The server has answered, and says whether a transaction is open. */
  noteReady(inTransaction: boolean): void {
    this.inTransaction = inTransaction;
    if (inTransaction || this.owners.size === 0) return;
    for (const [name, owner] of this.owners) {
      if (owner.outlivesTransaction) owner.transactionEnded = true;
      else this.owners.delete(name);
    }
  }

  /** A cursor with no known owner came from a function, which was trusted to open it. It may be read. */
  refusal(uses: readonly CursorUse[], identity: string, behindPooler: boolean): IsolationError | undefined {
    const declared = new Set<string>();
    for (const { action, name } of uses) {
      if (action === 'declare') declared.add(name);
      if (declared.has(name)) continue;
      const owner = this.owners.get(name);
      if (behindPooler && owner?.transactionEnded !== false) {
        return unsupported(
          `Behind a connection pooler, the cursor ${quoted(name)} may be another client's.`,
          'Declare it in the transaction that uses it, or use it inside withoutIsolation().',
        );
      }
      if (owner ? owner.identity === identity : action === 'read') continue;
      return unsupported(
        `The cursor ${quoted(name)} was not declared for the current organization.`,
        'Declare it in the scope that uses it.',
      );
    }
    return undefined;
  }

  /** Records the cursors that a statement has declared, or may have. */
  noteAnswer({ rewritten, request, caller }: Statement, error: unknown): void {
    if (rewritten?.cursors.length === 0) return;
    const { text } = request;
    const names = rewritten
      ? rewritten.cursors.filter(({ action }) => action === 'declare').map(({ name }) => name)
      : declaredCursors(text);
    if (names.length === 0 || (error && declaredNothing(text, error))) return;
    const identity = rewritten ? identityOf(caller.rowAccess) : 'unfiltered';
    for (const name of names) {
      const before = this.owners.get(name);
      this.owners.set(name, {
        identity: !error || before?.identity === identity ? identity : IN_DOUBT,
        outlivesTransaction: /\bhold\b/i.test(text) || before?.outlivesTransaction === true,
        // After an error, the cursor may be the one that was there before.
        transactionEnded: error ? before?.transactionEnded !== false : !this.inTransaction,
      });
    }
  }
}

/** After a timeout, or an error further on in the same string, the cursor may exist all the same. */
function declaredNothing(text: string, error: unknown): boolean {
  if (error instanceof IsolationError && error.cause === undefined) return true;
  return 'severity' in Object(error) && !/;\s*\S/.test(text);
}
