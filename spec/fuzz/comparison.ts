// Two databases: the whole world behind the library, and the reference behind plain pg. Both connections
// stay inside a transaction, which is rolled back after each write.

import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { runOnce } from '../support/postgres';
import { referenceSchema, wholeSchema } from './schema';
import { verdictOf, without } from './verdict';
import { optionsOf } from './world';

const AS_TEXT = { getTypeParser: () => String };
const SETTINGS = '-c jit=off -c statement_timeout=20s -c synchronous_commit=off';

export class Comparison {
  major = 0;
  #server;
  #names = ['whole', 'reference'].map((role) => `isolation_fuzz_${role}_${randomBytes(6).toString('hex')}`);
  #urls;
  #reference;
  #subject;
  #library;
  #world;
  #options;
  #hidden;
  #written = [];

  static async open(serverUrl) {
    const comparison = new Comparison();
    await comparison.#open(serverUrl);
    return comparison;
  }

  async #open(serverUrl) {
    this.#server = serverUrl;
    for (const name of this.#names) await runOnce(serverUrl, `CREATE DATABASE ${name}`);
    this.#urls = this.#names.map((pathname) => Object.assign(new URL(serverUrl), { pathname }).href);
    const { rows } = await runOnce(serverUrl, 'SHOW server_version_num');
    this.major = Math.floor(rows[0].server_version_num / 10_000);
  }

  /** Builds the world, and puts `library` in front of it. */
  async enter(world, library) {
    await this.#disconnect();
    const clients = await Promise.all(this.#urls.map(connect));
    const [whole, reference] = ([this.#subject, this.#reference] = clients);
    await Promise.all([whole.query(wholeSchema(world)), reference.query(referenceSchema(world))]);
    reference.on(
      'notice',
      ({ severity, message }) => severity === 'NOTICE' && this.#written.push(JSON.parse(message)),
    );

    const catalog = world.hasCatalog ? await library.readCatalog(whole) : undefined;
    const [everything, visible] = await Promise.all(
      clients.map(async (client) => {
        await client.query('BEGIN');
        return contentsOf((text) => client.query(text));
      }),
    );
    this.#world = world;
    this.#options = { ...optionsOf(world), catalog };
    this.#hidden = without(everything, visible);
    await this.use(library);
  }

  /** Puts another instance of the library in front of the same world. */
  async use(library) {
    await this.#subject.end();
    this.#subject = await connect(this.#urls[0]);
    await this.#subject.query('BEGIN');
    library.createIsolation(this.#options).wrap(this.#subject);
    this.#library = library;
  }

  /** A function that says, without the server, what `library` sends for a statement or why it refuses. */
  async previewer(library) {
    const isolation = library.createIsolation(this.#options);
    await isolation.ready;
    return ({ text, values }) => {
      try {
        return JSON.stringify(this.#inScope(library, () => isolation.rewrite(text, values)));
      } catch (error) {
        return error.message;
      }
    };
  }

  #inScope({ withOrganization, withOrganizations }, run) {
    const { scope } = this.#world;
    return Array.isArray(scope) ? withOrganizations(scope, run) : withOrganization(scope, run);
  }

  async judge(statement) {
    const plain = (query) => this.#reference.query(query);
    const written = (this.#written = []);
    const [got, wanted] = await Promise.all([
      attempt(
        statement,
        (query) => this.#inScope(this.#library, () => this.#subject.query(query)),
        (text) => this.#library.withoutIsolation(() => this.#subject.query(text)),
      ),
      attempt(statement, plain, plain),
    ]);
    if (got.isLost || wanted.isLost) {
      await this.#recover();
      return {
        outcome: 'server bug',
        kind: 'the server crashes',
        detail: `isolated: ${got.error?.message}\nreference: ${wanted.error?.message}`,
      };
    }
    return verdictOf({ world: this.#world, statement, got, wanted, written, hidden: this.#hidden });
  }

  /** After a backend's crash, PostgreSQL ends every session and starts again by itself. */
  async #recover() {
    for (let tries = 1; ; tries++) {
      await sleep(500);
      try {
        return await this.enter(this.#world, this.#library);
      } catch (error) {
        if (tries === 120) throw error;
      }
    }
  }

  async #disconnect() {
    await Promise.all([this.#subject?.end(), this.#reference?.end()]);
  }

  async close() {
    await this.#disconnect();
    for (const name of this.#names) await runOnce(this.#server, `DROP DATABASE ${name} WITH (FORCE)`);
  }
}

async function connect(connectionString) {
  const client = new pg.Client({ connectionString, options: SETTINGS });
  // A lost connection also fails its query, which is where it is handled.
  client.on('error', () => {});
  await client.connect();
  return client;
}

async function contentsOf(query) {
  const [{ rows }] = await query('SELECT oracle.contents(); ROLLBACK; BEGIN');
  return rows[0].contents.split('\x01');
}

async function attempt({ text, values, writes }, send, administer) {
  let answer;
  try {
    answer = await send({ text, values: [...values], rowMode: 'array', types: AS_TEXT });
  } catch (error) {
    // Either nothing was sent, or the error has aborted the transaction: there are no contents to compare.
    return administer('ROLLBACK; BEGIN').then(
      () => ({ error }),
      () => ({ error, isLost: true }),
    );
  }
  const results = [answer].flat().map(({ command, rowCount, fields, rows }) => ({
    command,
    rowCount,
    columns: fields.map((field) => `${field.name}:${field.dataTypeID}:${field.dataTypeModifier}`),
    rows: rows.map((row) => JSON.stringify(row)).sort(),
  }));
  if (!writes) return { results };
  return contentsOf(administer).then(
    (contents) => ({ results, contents }),
    (error) => ({ error, isLost: true }),
  );
}
