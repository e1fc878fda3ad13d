const pg = require('pg');
const { createIsolation } = require('pg-data-isolation');

/** The projects that a pool, isolated through `require`, returns inside `scoped`. */
module.exports = async function projectsSeen(scoped) {
  const isolation = createIsolation({ shardingKeys: { projects: 'org_id' } });
  const pool = isolation.wrap(new pg.Pool({ connectionString: process.env.DATABASE_URL }));
  const setUp = new pg.Client(process.env.DATABASE_URL);
  await setUp.connect();
  await setUp.query(
    `CREATE TABLE IF NOT EXISTS projects (org_id, name) AS VALUES (1, 'Acme'), (2, 'Tanuki')`,
  );
  await setUp.end();
  try {
    const { rows } = await scoped(() => pool.query('SELECT name FROM projects'));
    return rows.map(({ name }) => name);
  } finally {
    await pool.end();
  }
};
