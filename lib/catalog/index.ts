export type { Catalog } from '../keys/catalog';
export { loadKeyMap } from './file/load';
export { inferShardingKeys } from './infer';
export { readCatalog } from './read';
