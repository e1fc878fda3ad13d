import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { IsolationError, withOrganization } from 'pg-data-isolation';
import { runJob } from 'pg-data-isolation/jobs';
import projectsSeen from './projects.cjs';

const require = createRequire(import.meta.url);

for (const entry of process.env.ENTRIES.split(',')) {
  const [imported, required] = [await import(entry), require(entry)];
  assert.notDeepEqual(Object.keys(required), [], `${entry} exports nothing`);
  for (const name of Object.keys(required))
    assert.equal(imported[name], required[name], `${name} of ${entry}`);
}

assert.equal(withOrganization(7, require('pg-data-isolation').currentOrganization), 7);
assert.deepEqual(await projectsSeen((query) => withOrganization(1, query)), ['Acme']);
const job = withOrganization(2, require('pg-data-isolation/jobs').stampJob);
assert.deepEqual(await projectsSeen((query) => runJob(job, query)), ['Tanuki']);
await assert.rejects(
  projectsSeen((query) => query()),
  IsolationError,
);
