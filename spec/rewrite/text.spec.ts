import { createIsolation, withOrganization } from 'pg-data-isolation';
import { expect, it } from 'vitest';
import { keys } from '../../fixtures/keys';
import { readFixture } from '../support/database';

const isolation = createIsolation(keys);
await isolation.ready;
const rewrite = (text) => withOrganization(1, () => isolation.rewrite(text)).text;
const pairs = [...readFixture('rewrites.sql').matchAll(/^(.+)\n--> (.+)$/gm)].map((match) => match.slice(1));

it.each(pairs)('%s', (before, after) => expect(rewrite(before)).toBe(after));

it.each([
  'COPY marks /* a */ (note /* b */) TO STDOUT',
  'INSERT INTO marks DEFAULT /* a */ VALUES -- b',
  'TABLE /* a */ ONLY /* b */ marks',
  'SELECT FROM marks m /* a */ (x, -- b\n y)',
])('keeps the comments of %j', (text) => {
  expect(rewrite(text)).toMatch(/\/\* a \*\/.*( b \*\/|-- b)/s);
});
