import { once } from 'node:events';
import pg from 'pg';
import { createIsolation } from 'pg-data-isolation';
import { afterAll } from 'vitest';
import { keys } from '../../fixtures/keys';
import { scratchDatabase } from '../support/database';

/** What `reach` answers in each scope. */
export const [ACME, TANUKI, BOTH, ALL, NONE] = [
  'acme',
  'tanuki',
  'acme,tanuki',
  'acme,empty,tanuki',
  'NO_ORGANIZATION',
];

/** A scratch database with an isolated pool. `reach` asks the server whose rows the caller can see. */
export async function isolatedDatabase(options = {}, poolOptions = {}) {
  const database = await scratchDatabase();
  const isolation = createIsolation({ ...keys, ...options });
  const pool = isolation.wrap(new pg.Pool({ connectionString: database.url, max: 2, ...poolOptions }));
  pool.on('error', () => {}); // Dropping the database may overtake a closing connection.
  afterAll(() => pool.end());
  const reach = () =>
    pool.query('SELECT path FROM organizations ORDER BY path').then(
      ({ rows }) => rows.map(({ path }) => path).join(),
      (error) => error.code,
    );
  return { ...database, isolation, pool, reach };
}

export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

export function close(server) {
  return new Promise((resolve) => server.close(resolve).closeAllConnections());
}
