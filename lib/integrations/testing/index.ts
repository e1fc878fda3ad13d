export { asOrganization } from './as-organization';
export { createCanary, type Canary, type CanaryOptions } from './canary';
