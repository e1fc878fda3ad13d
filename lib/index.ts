export { currentOrganization, withOrganization, withOrganizations, withoutIsolation } from './context';
export { IsolationError, type IsolationErrorCode } from './errors';
export type { IsolationOptions } from './options';
export type { OrganizationId } from './organization';
