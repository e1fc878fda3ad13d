import { withOrganization, withoutIsolation } from 'pg-data-isolation';
import { expect, it } from 'vitest';
import { createLogger } from '../../fixtures/examples/logger';

it('puts the organization on every pino line, of child loggers too', async () => {
  const lines = [];
  const logger = createLogger({ write: (line) => lines.push(JSON.parse(line)) });
  const child = withOrganization(9, () => logger.child({ part: 'mail' }));
  await Promise.all([
    withOrganization(1, async () => (await null, logger.info('a'))),
    withOrganization(2n, async () => (await null, child.info({ n: 1 }, 'b'))),
  ]);
  withoutIsolation(() => logger.info('c'));
  expect(lines.map(({ msg, organization }) => [msg, organization])).toEqual([
    ['a', 1],
    ['b', 2],
    ['c', undefined],
  ]);
});
