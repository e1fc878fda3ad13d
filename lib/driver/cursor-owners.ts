// A cursor keeps the filter of the scope that declared it, or none, and stays on the connection for
// whoever comes next. So it may be used only with the access that it was declared with.

import { IsolationError, quoted, unsupported } from '../errors';
import type { CursorUse } from '../rewrite/outcome';
import type { PgConnection } from './pg';

/** The owner of a cursor that one of two scopes may have declared. It equals no identity. */
const IN_DOUBT = '';

export class CursorOwners {
  private readonly owners = new Map<string, { identity: string; outlivesTransaction: boolean }>();

  constructor(connection: PgConnection) {
    connection.prependListener('readyForQuery', ({ status }: { status?: string }) => {
      if (status !== 'I') return;
      for (const [name, owner] of this.owners) if (!owner.outlivesTransaction) this.owners.delete(name);
    });
  }

  /** A cursor with no known owner came from a function, which was trusted to open it. It may be read. */
  refusal(uses: readonly CursorUse[], identity: string): IsolationError | undefined {
    const declared = new Set<string>();
    for (const { action, name } of uses) {
      if (action === 'declare') declared.add(name);
      const owner = declared.has(name) ? identity : this.owners.get(name)?.identity;
      if (owner === identity || (owner === undefined && action === 'read')) continue;
      return unsupported(
        `The cursor ${quoted(name)} was not declared for the current organization.`,
        'Declare it in the scope that uses it.',
      );
    }
    return undefined;
  }

  /** Records how a text that declares these cursors ended. */
  declared(names: readonly string[], text: string, identity: string, error: unknown): void {
    if (error && declaredNothing(text, error)) return;
    for (const name of names) {
      const before = this.owners.get(name);
      this.owners.set(name, {
        identity: !error || before?.identity === identity ? identity : IN_DOUBT,
        outlivesTransaction: /\bhold\b/i.test(text) || before?.outlivesTransaction === true,
      });
    }
  }
}

/** After a timeout, or an error further on in the same string, the cursor may exist all the same. */
function declaredNothing(text: string, error: unknown): boolean {
  if (error instanceof IsolationError && error.cause === undefined) return true;
  return 'severity' in Object(error) && !/;\s*\S/.test(text);
}
