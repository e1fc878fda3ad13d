import { createServer } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import express from 'express';
import multer from 'multer';
import { withOrganization, withoutIsolation } from 'pg-data-isolation';
import { claimFromPath, organizationMiddleware, organizationPath } from 'pg-data-isolation/http';
import { expect, it, onTestFinished } from 'vitest';
import { membershipCheck } from '../../../fixtures/examples/membership';
import { ACME, close, isolatedDatabase, listen, NONE, TANUKI } from '../support';

const { pool, reach } = await isolatedDatabase();
const member = { headers: { authorization: 'Bearer 1' } };
const showReach = async (_request, response) => response.json(await reach());

/** Serves these handlers after the middleware, and answers an error with what the error handler reaches. */
async function serve(resolve, ...handlers) {
  const app = express().use(organizationMiddleware({ resolve }), ...handlers);
  app.use(async (error, _request, response, next) =>
    response.headersSent ? next(error) : response.json({ denied: error.message, reach: await reach() }),
  );
  const server = createServer(app);
  onTestFinished(() => close(server));
  const origin = await withoutIsolation(() => listen(server));
  return Object.assign(
    async (path = '/', init?) => (await fetch(origin + path, init)).json(),
    server.address(),
  );
}

it('runs resolve with no organization', async () => {
  let seen;
  const get = await serve(async () => ((seen = await reach()), 1n), showReach);
  expect([await get(), seen]).toEqual([ACME, NONE]);
});

it('denies a request whose resolve returns the claim itself', async () => {
  const get = await serve(claimFromPath, showReach);
  expect(await get('/o/1/')).toEqual({ denied: expect.stringContaining('memberships'), reach: NONE });
});

it.each([[null], [''], [false], [NaN], [[1, 2]], [{}]])(
  'denies a request that resolves to %j',
  async (id) => {
    const get = await serve(() => id, showReach);
    expect(await get()).toEqual({ denied: expect.stringContaining('organization id'), reach: NONE });
  },
);

it.each([undefined, 0, 'route'])(
  'denies when resolve throws %j, which Express takes for "go on"',
  async (thrown) => {
    const get = await serve(() => Promise.reject(thrown), showReach);
    expect(await get()).toEqual({ denied: 'resolve() denied the request.', reach: NONE });
  },
);

it('names a wrong option', () => {
  expect(() => organizationMiddleware({ resolver() {} })).toThrow(/resolve: expected a function/);
});

it('builds paths with the slug, but not for another organization', async () => {
  const get = await serve(membershipCheck(pool), (_request, response) =>
    response.json([organizationPath('/issues'), withOrganization(2, () => organizationPath('/issues'))]),
  );
  expect(await get('/o/acme/', member)).toEqual(['/o/acme/issues', '/o/2/issues']);
});

it('keeps the scope in and after a multipart upload', async () => {
  const seen = [];
  const fileFilter = (_request, _file, accept) => (seen.push(reach()), accept(null, true));
  const get = await serve(membershipCheck(pool), multer({ fileFilter }).any(), showReach);
  const body = new FormData();
  for (const name of ['a', 'b']) body.append(name, new Blob([Buffer.alloc(1_000_000)]), name);
  expect(await get('/o/acme/', { ...member, method: 'POST', body })).toBe(ACME);
  expect(await Promise.all(seen)).toEqual([ACME, ACME]);
});

it("lets a second middleware replace the first one's scope, in stream events too", async () => {
  const atEnd = (request, response) => request.on('end', () => showReach(request, response)).resume();
  const get = await serve(() => 1, organizationMiddleware({ resolve: () => 2 }), atEnd);
  expect(await get('/', { method: 'POST', body: 'x' })).toBe(TANUKI);
});

it('keeps pipelined requests apart', async () => {
  const { port } = await serve(membershipCheck(pool), showReach);
  const head = (path, user) => `GET ${path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${user}\r\n`;
  const socket = connect(port, '127.0.0.1');
  socket.write(
    `${head('/o/acme/', 1)}\r\n${head('/o/tanuki/', 3)}\r\n${head('/', 1)}Connection: close\r\n\r\n`,
  );
  const bodies = [...(await text(socket)).matchAll(/\r\n\r\n"(\w+)"/g)].map((match) => match[1]);
  expect(bodies).toEqual([ACME, TANUKI, NONE]);
});
