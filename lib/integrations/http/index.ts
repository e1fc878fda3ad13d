export { claimFromHeader, claimFromSubdomain, type Claim, type ClaimSource } from './claims';
export { fastifyOrganization, honoOrganization, koaOrganization, organizationMiddleware } from './frameworks';
export { claimFromPath, organizationPath } from './paths';
export type { OrganizationOptions } from './resolve';
