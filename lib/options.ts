import { z } from 'zod';
import { IsolationError, printable } from './errors';
import type { RefusalDetails, StatementEvent } from './events';
import { catalogSchema, type Catalog } from './keys/catalog';
import type { ShardingKey } from './keys/sharding-key';
import type { Middleware } from './middleware/types';
import type { OrganizationId } from './organization';

export interface IsolationOptions {
  /** For each keyed table, as `table` or `schema.table`: how its rows belong to an organization. */
  shardingKeys: Readonly<Record<string, ShardingKey>>;
  /** Tables that every organization reads and writes whole. `schema.*` covers a schema. */
  sharedTables?: readonly string[];
  /** Keyed tables whose rows with a NULL key are read by all and written by none. */
  sharedRows?: readonly string[];
  /** The table of organizations. A key that points at it is compared directly. Default: `organizations`. */
  organizationTable?: string;
  /** From `readCatalog`. Adds partitions, views, functions and inserts without a column list. */
  catalog?: Catalog;
  /** Functions that may be called although their bodies run unfiltered. */
  trustedFunctions?: readonly string[];
  /** `'allow'` sends a statement on keyed tables as written when there is no organization. */
  onMissingOrganization?: 'throw' | 'allow';
  /** `'allow'` treats a table that is in neither list as shared. */
  onUnlistedTable?: 'throw' | 'allow';
  /** `'report'` sends everything as written, and tells `onError` what would have been refused. */
  mode?: 'enforce' | 'report';
  /** Returning `false` sends that organization's statements as written. */
  enabled?: (organization: OrganizationId) => boolean;
  /** Takes the organization from the application's own store when no scope of this library is active. */
  currentOrganization?: () => OrganizationId | null | undefined;
  /** Named functions around each statement, outermost first. */
  middleware?: readonly Middleware[];
  /** Called once for each statement. */
  onStats?: (event: StatementEvent) => unknown;
  /** Called for each refusal. */
  onError?: (error: IsolationError, details: RefusalDetails) => unknown;
  limits?: {
    /** The longest statement, in bytes of UTF-8. Default: 16 MiB. */
    statementBytes?: number;
    /** The deepest nesting of parentheses, operators, joins and set operations. Default: 2,000. */
    depth?: number;
    /** The most memory that cached plans take. Default: 32 MiB. */
    cacheBytes?: number;
  };
}

const name = z.string().min(1, 'expected a name');
const names = z.array(name).default([]);
const policy = z.enum(['throw', 'allow']).default('throw');
const limit = (fallback: number) => z.int().positive().default(fallback);
export const fn = <T>() =>
  z.custom<NonNullable<T>>((value) => typeof value === 'function', 'expected a function');

const parent = z.union([name, z.strictObject({ table: name, column: name.optional() })]);
const shardingKey = z.union(
  [
    name,
    z
      .record(name, parent)
      .refine((columns) => Object.keys(columns).length > 0, 'expected at least one column'),
  ],
  'expected a column name, { column: "parent" } or { column: { table, column } }',
);

export const middlewareList = z
  .array(fn<Middleware>().refine((run) => run.name !== '', 'expected a named function'))
  .refine((list) => new Set(list.map((run) => run.name)).size === list.length, 'expected distinct names');

const optionsSchema = z.strictObject({
  shardingKeys: z.record(name, shardingKey),
  sharedTables: names,
  sharedRows: names,
  organizationTable: name.default('organizations'),
  catalog: z
    .unknown()
    .refine((value) => !(value instanceof Promise), 'expected a catalog, not a promise: await readCatalog()')
    .pipe(catalogSchema)
    .optional(),
  trustedFunctions: z
    .array(name.refine((text) => !text.endsWith(')'), 'expected a name without arguments'))
    .default([]),
  onMissingOrganization: policy,
  onUnlistedTable: policy,
  mode: z.enum(['enforce', 'report']).default('enforce'),
  enabled: fn<IsolationOptions['enabled']>().optional(),
  currentOrganization: fn<IsolationOptions['currentOrganization']>().optional(),
  middleware: middlewareList.default([]),
  onStats: fn<IsolationOptions['onStats']>().optional(),
  onError: fn<IsolationOptions['onError']>().optional(),
  limits: z
    .strictObject({
      statementBytes: limit(16 * 2 ** 20),
      depth: limit(2000),
      cacheBytes: limit(32 * 2 ** 20),
    })
    .prefault({}),
});

/** The options, checked, copied and with their defaults. */
export type Settings = z.infer<typeof optionsSchema>;

export function checkOptions(options: IsolationOptions): Settings {
  return checked(optionsSchema, options);
}

/** The value as the schema reads it, or an INVALID_CONFIG that names each wrong option. */
export function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, 5).map((issue) => {
    const message = issue.message.replace(/^Invalid (input|option): /, '');
    return issue.path.length > 0 ? `${z.core.toDotPath(issue.path)}: ${message}` : message;
  });
  throw new IsolationError('INVALID_CONFIG', `Invalid options. ${printable(problems.join('; '))}.`);
}
