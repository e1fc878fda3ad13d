import { Pool } from 'pg';
import { createIsolation, withOrganization } from 'pg-data-isolation';
import { claimFromPath, organizationMiddleware } from 'pg-data-isolation/http';

const isolation = createIsolation({ shardingKeys: { projects: 'org_id' } });
export const pool: Pool = isolation.wrap(new Pool());
export const count: Promise<number> = withOrganization(1n, async () => 1);

// @ts-expect-error An absent organization is never a bypass.
withOrganization(undefined, () => {});

// @ts-expect-error A claim is not proof.
organizationMiddleware({ resolve: (request) => claimFromPath(request) });
