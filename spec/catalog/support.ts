import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { readCatalog } from 'pg-data-isolation';
import { onTestFinished } from 'vitest';

/** A client that is closed after the current test, which rolls back what it left open. */
export async function connect(connectionString, config = {}) {
  const client = new pg.Client({ connectionString, ...config });
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

export async function catalogOf({ url }) {
  const pool = new pg.Pool({ connectionString: url });
  try {
    return await readCatalog(pool);
  } finally {
    await pool.end();
  }
}

/** A folder with these files, removed after the current test. Gives the path of a name in it. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'key-map-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return (name = '') => join(folder, name);
}
