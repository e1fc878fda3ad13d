import { expect, it } from 'vitest';
import { keys } from '../../fixtures/keys';
import { checkOptions } from '../../lib/options';
import { accessToMany, accessToOne, NO_ACCESS } from '../../lib/scope/organization';
import { Rewriter } from '../../lib/rewrite/rewriter';
import { parserReady } from '../../lib/sql/parser';

await parserReady();
const create = (limits?) => new Rewriter(checkOptions({ ...keys, limits }));
const one = accessToOne(1);

it('serves every organization, and none, from one plan', () => {
  const rewriter = create();
  const rewrite = (access) => rewriter.rewrite('SELECT * FROM projects', undefined, access);
  expect(rewrite(one)).toMatchObject({ cacheHit: false, values: ['1'] });
  expect(rewrite(accessToOne(2))).toMatchObject({ cacheHit: true, values: ['2'] });
  expect(rewrite(NO_ACCESS)).toMatchObject({ cacheHit: true, error: { code: 'NO_ORGANIZATION' } });
  expect(rewrite(accessToMany([1, 2]))).toMatchObject({ cacheHit: false, values: ['{"1","2"}'] });
});

it('serves new literals and comments from the plan of their shape', () => {
  const rewriter = create();
  const text = (name, id, tag) => `SELECT ${name} FROM projects WHERE id = ${id} /* ${tag} */ LIMIT 1`;
  rewriter.rewrite(text(`'a'`, 1, 'x'), undefined, one);
  expect(rewriter.rewrite(text(`'it''s 😀'`, 12345, 'longer'), undefined, one)).toMatchObject({
    cacheHit: true,
    text: `SELECT 'it''s 😀' FROM projects WHERE projects.org_id = $1 AND (id = 12345) /* longer */ LIMIT 1`,
  });
});

it('spends no room on texts that never recur, and keeps one that does among them', () => {
  const rewriter = create();
  const send = (id) => rewriter.rewrite(`SELECT * FROM projects WHERE id = ${id}`, undefined, one);
  send(0);
  const { cacheBytes } = rewriter;
  for (let id = 10; id < 2000; id++) send(id);
  expect(rewriter.cacheBytes).toBe(cacheBytes);

  for (let id = 2000; id < 3000; id += 2) for (const each of [id, id + 1, 7]) send(each);
  expect(rewriter.cacheBytes).toBeGreaterThan(cacheBytes);
  expect(rewriter.cacheBytes).toBeLessThan(2 * cacheBytes);
});

it.each([
  [`INSERT INTO marks (note, org_id) VALUES ('a', 1)`, `INSERT INTO marks (note, org_id) VALUES ('abc', 2)`],
  [`SELECT set_config('a.b', 'off', true)`, `SELECT set_config('client_encoding', 'SJIS', true)`],
  [`COPY plans TO ''`, `COPY plans TO '/dev/null'`],
  [`SET client_encoding = 'UTF8'`, `SET client_encoding = 'SJIS'`],
])('checks a deciding literal again after %s', (allowed, refused) => {
  const rewriter = create();
  expect(rewriter.rewrite(allowed, undefined, one).kind).toBe('rewritten');
  expect(rewriter.rewrite(refused, undefined, one).kind).toBe('refused');
});

it('gives each refusal an error of its own', () => {
  const rewriter = create();
  const [first, second] = [1, 2].map(() => rewriter.rewrite('TRUNCATE marks', undefined, one));
  expect(second).toMatchObject({ cacheHit: true, error: { code: 'UNSUPPORTED_STATEMENT' } });
  expect(second.error).not.toBe(first.error);
});

it('stays within its bytes, and keeps a hot plan through a flood and a huge statement', () => {
  const rewriter = create({ cacheBytes: 200_000 });
  const hot = () => rewriter.rewrite('SELECT * FROM projects', undefined, one);
  hot();
  for (let index = 0; index < 1000; index++) {
    rewriter.rewrite(`SELECT c${index} FROM projects`, undefined, one);
    expect(hot().cacheHit).toBe(true);
  }
  const bytes = rewriter.cacheBytes;
  expect(bytes).toBeGreaterThan(150_000);
  expect(bytes).toBeLessThanOrEqual(200_000);
  rewriter.rewrite(`SELECT ${'a + '.repeat(1000)} '${'x'.repeat(100_000)}' FROM projects`, undefined, one);
  expect(rewriter.cacheBytes).toBe(bytes);
});

it.each([
  ['/* tag */ SELECT * FROM projects WHERE id = $1', [1], true],
  ['WITH gone AS (DELETE FROM marks RETURNING 1) TABLE gone', [], true],
  ['SELECT 1', [], true],
  ['SELECT * FROM projects WHERE id = $1', [], false],
  ['SELECT 1; SELECT 2', [], false],
  ['EXPLAIN SELECT * FROM projects', [], false],
  ['BEGIN', [], false],
])('says whether %s with %j can be prepared', (text, values, preparable) => {
  expect(create().rewrite(text, values, one).preparable).toBe(preparable);
});

it('can write the organization as a literal only where the literals vary', () => {
  const rewriter = create();
  const valuesFor = (id) =>
    rewriter.rewrite(`SELECT * FROM projects WHERE id = ${id}`, undefined, one, 'if literals vary').values;
  expect([valuesFor(1), valuesFor(1)]).toEqual([['1'], ['1']]);
  // Often enough for the second text to get an entry of its own.
  for (let count = 0; count < 200; count++) expect(valuesFor(2)).toBeUndefined();
  expect(valuesFor(1)).toEqual(['1']);
});
