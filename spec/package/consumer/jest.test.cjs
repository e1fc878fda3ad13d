const { expect, test } = require('@jest/globals');
const { currentOrganization } = require('pg-data-isolation');
const { asOrganization } = require('pg-data-isolation/testing');
const projectsSeen = require('./projects.cjs');

test.each(process.env.ENTRIES.split(','))('%s loads', (entry) => {
  expect(Object.keys(require(entry))).not.toEqual([]);
});

test(
  'confines a query',
  asOrganization(2, async () => expect(await projectsSeen((query) => query())).toEqual(['Tanuki'])),
);

test(
  'passes done',
  asOrganization(2, (done) => {
    setImmediate(() => done(currentOrganization() === 2 ? undefined : new Error('The scope was lost.')));
  }),
);
