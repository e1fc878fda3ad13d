export type { Catalog } from '../keys/catalog';
export { inferShardingKeys } from './infer';
export { readCatalog } from './read';
