// How a statement reaches one client of pg: its name, pg's queue, the wire, and the answer.

import { unsupported } from '../../errors';
import type { Method } from '../../methods';
import type { Reply } from '../../statement/callbacks';
import type { Route } from '../../statement/dispatch';
import type { Statement } from '../../statement/statement';
import type { PgConnection, PgQuery } from './pg';
import { enqueue, type LastStep } from './queue';
import { configFor, isNameOnly, isSimple, type PgRequest, type Wire } from './request';
import type { Session } from './session';

/** Gives pg the caller's own object, such as a cursor, made to send `wire` and to answer through `done`. */
export type Submittable = (wire: Wire, done: Reply) => PgQuery;

export class ClientRoute implements Route<PgRequest> {
  constructor(
    readonly destination: Session,
    /** The `query` below our patch. */
    private readonly query: Method,
    private readonly submittable?: Submittable,
  ) {
    destination.query = query;
  }

  complete(statement: Statement<PgRequest>): undefined {
    const { client, names } = this.destination;
    const { request } = statement;
    if (!client.connection) {
      statement.revise({
        unreadable: unsupported('pg.native cannot be isolated.', 'Use pg.Client or pg.Pool.'),
      });
    } else if (isNameOnly(request)) {
      const text = names?.textOf(request.name as string);
      // For a name that it does not know, pg runs the empty statement.
      statement.revise(text === undefined ? { name: undefined } : { text, written: text });
    } else if (client.binary && request.inline !== true && isSimple(request)) {
      statement.revise({ inline: true });
    }
  }

  send(statement: Statement<PgRequest>, reply: Reply): void {
    const { destination: session, submittable } = this;
    const { request } = statement;
    const { text, values } = statement.rewritten ?? request;
    const name =
      request.name && (session.names?.aliasFor(request.name, request.written, text) ?? request.name);
    if (name instanceof Error) return statement.fail(name, reply);

    const done: Reply = (error, result) => {
      session.noteAnswer(statement, error);
      const shown = statement.finish(error);
      if (shown) reply(shown);
      else reply(null, result);
      return shown;
    };
    const wire = { text, values, name };
    const args = submittable ? [submittable(wire, done)] : [configFor(request, wire), values, done];
    statement.sent = wire;
    enqueue(session.client, new Submission(session, statement, submittable !== undefined), this.query, args);
  }
}

/** The moment at which pg writes a statement. Those ahead of it may have changed the connection. */
class Submission implements LastStep {
  constructor(
    private readonly session: Session,
    private readonly statement: Statement,
    readonly isCallersObject: boolean,
  ) {}

  submit(query: PgQuery, submit: PgQuery['submit'], connection: PgConnection): unknown {
    const { session, statement } = this;
    const refusal = session.refusalOf(statement);
    if (refusal) statement.overrule(refusal);
    if (statement.refusal) return statement.refusal;
    statement.onWire();
    if (!this.isCallersObject) session.prepare(statement, query);
    const { roles } = session;
    if (!roles) return submit.call(query, connection);
    return roles.submit(statement, query, session.status === 'T', submit);
  }
}
