import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { withOrganization, withOrganizations, withoutIsolation } from 'pg-data-isolation';
import { organizationMiddleware } from 'pg-data-isolation/http';
import { createCanary } from 'pg-data-isolation/testing';
import QueryStream from 'pg-query-stream';
import { afterAll, describe, expect, it } from 'vitest';
import { close, isolatedDatabase, listen } from '../support';

const { pool, run } = await isolatedDatabase({ trustedFunctions: ['every_title'] });
await run(`
  UPDATE issues SET title = 'Secret Tanuki plan' WHERE id = 1;
  UPDATE slugs SET slug = 'Secret Tanuki slug' WHERE org_id = 2;
  CREATE TABLE "odd ""name" (canary_row text)`);

const canary = createCanary({ marker: 'Secret Tanuki', pool, organization: 2, allowedReasons: ['seed'] });
const asAcme = (...args) => withOrganization(1, () => pool.query(...args));
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error.message);

describe('watching statements', () => {
  it('passes isolated ones, and returns what the test returns', async () => {
    expect((await canary.watch(() => asAcme('SELECT * FROM issues'))).rowCount).toBe(4);
  });

  it('catches a leak through a trusted function, naming the statement, table and column', async () => {
    expect(await failureOf(canary.watch(() => asAcme('SELECT every_title()')))).toBe(
      [
        'The canary "Secret Tanuki" came back:',
        '- in the result column "every_title"',
        '  statement: SELECT every_title()',
        '  stored in: table issues, column "title"',
      ].join('\n'),
    );
  });

  it.each([
    ['upper case', 'SELECT upper(t) FROM every_title() t'],
    ['an array', 'SELECT array_agg(t) FROM every_title() t'],
    ['a JSON key', 'SELECT json_object_agg(t, 1) FROM every_title() t'],
    ['bytes', "SELECT convert_to(t, 'UTF8') FROM every_title() t"],
    ['a later statement of the string', 'SELECT 1; SELECT every_title()'],
    ['rows as arrays', { text: 'SELECT 1, every_title()', rowMode: 'array' }],
  ])('finds the marker in %s', async (_, query) => {
    expect(await failureOf(canary.watch(() => asAcme(query)))).toContain('table issues, column "title"');
  });

  it('finds it in an error that the application swallows', async () => {
    const swallowed = () => asAcme("SELECT t::int FROM every_title() t WHERE t LIKE 'S%'").catch(() => {});
    expect(await failureOf(canary.watch(swallowed))).toContain('- in an error');
  });

  it('counts withoutIsolation as a leak unless its reason is allowed', async () => {
    const read = (reason?) => () => withoutIsolation(() => pool.query('TABLE slugs'), { reason });
    expect(await failureOf(canary.watch(read()))).toContain('table slugs, column "slug"');
    expect((await canary.watch(read('seed'))).rowCount).toBe(2);
  });

  it('lets the owner read its own rows', async () => {
    const read = () => pool.query('TABLE slugs');
    await canary.watch(() => Promise.all([withOrganization('2', read), withOrganizations([1, 2], read)]));
    const ownerless = createCanary({ marker: 'Secret Tanuki', pool });
    expect(await failureOf(ownerless.watch(() => withOrganization(2, read)))).toContain('table slugs');
  });

  it("reports a leak before the test's own failure, and otherwise that failure", async () => {
    const failing = (text) => canary.watch(() => asAcme(text).then(() => Promise.reject(new Error('mine'))));
    expect(await failureOf(failing('SELECT every_title()'))).toContain('came back');
    expect(await failureOf(failing('SELECT 1'))).toBe('mine');
  });

  it('fails when it could not have failed', async () => {
    const unplanted = createCanary({ marker: 'Secret Kitsune', pool });
    expect(await failureOf(unplanted.watch(() => asAcme('SELECT 1')))).toContain('No table holds');
    expect(await failureOf(unplanted.check('body'))).toContain('No table holds');
    expect(await failureOf(canary.watch(() => run('SELECT every_title()')))).toContain('saw no statement');
  });
});

const enter = organizationMiddleware({ resolve: () => 1 });
const routes = {
  '/issues': async () => (await pool.query('SELECT title FROM issues')).rows,
  '/count': async () => (await pool.query('SELECT every_title()')).rowCount,
  async '/export'() {
    const client = await pool.connect();
    return client
      .query(new QueryStream('SELECT every_title()'))
      .toArray()
      .finally(() => client.release());
  },
};
const server = createServer((request, response) =>
  enter(request, response, async () => response.end(JSON.stringify(await routes[request.url]()))),
);
const origin = await listen(server);
afterAll(() => close(server));

describe('a server under test', () => {
  it('shows no other organization', async () => {
    await canary.watch(async () => {
      const response = await fetch(`${origin}/issues`);
      await canary.check(response);
      expect(await response.json()).toHaveLength(4);
    });
  });

  it('is caught even when the marker never reaches the response', async () => {
    expect(await failureOf(canary.watch(() => fetch(`${origin}/count`)))).toContain('SELECT every_title()');
  });

  it('hides streamed rows from watch, so that only the body shows them', async () => {
    const response = await canary.watch(() => fetch(`${origin}/export`));
    expect(await failureOf(canary.check(response))).toContain('response body\n  stored in: table issues');
  });
});

it.each([
  ['text', '<td>SECRET TANUKI</td>'],
  ['bytes', Buffer.from('Secret Tanuki')],
  ['parsed JSON', { data: [{ title: 'Secret Tanuki' }] }],
  ['a Map', new Map([[1, 'Secret Tanuki']])],
  ['a Blob', new Blob(['Secret Tanuki'])],
  ['a promise', Promise.resolve('Secret Tanuki')],
  ['a stream', Readable.from(['Secret ', 'Tanuki'])],
])('finds the marker in a body given as %s', async (_, body) => {
  expect(await failureOf(canary.check(body))).toContain('in the response body');
});

it('names a wrong option', () => {
  expect(() => createCanary({ marker: '' })).toThrow(/marker: expected some text; pool/);
});
