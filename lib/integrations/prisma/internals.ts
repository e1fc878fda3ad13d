// The private parts of Prisma Client that isolatePrisma() relies on. Checked against Prisma 7.10.

import { IsolationError } from '../../errors';

export interface PrismaRequest {
  /** `batch` for a member of `$transaction([...])`, `itx` inside an interactive transaction. */
  readonly transaction?: { readonly kind: string };
}

/** The options of Prisma's DataLoader, which it reads anew for each request. */
export interface Batcher {
  /** Called where the request is made. Equal keys in one tick make a batch; no key is sent at once. */
  batchBy: (request: PrismaRequest) => string | undefined;
  singleLoader: (request: PrismaRequest) => Promise<unknown>;
  batchLoader: (requests: [PrismaRequest, ...PrismaRequest[]]) => Promise<unknown>;
}

/** One for each `new PrismaClient()`, shared by its extensions and its transactions. */
export interface RequestHandler {
  readonly dataloader: { readonly options: Batcher };
  handleRequestError: (failure: { error: unknown }) => never;
}

export function requestHandlerOf(client: unknown): RequestHandler {
  const handler = (client as { _requestHandler?: Partial<RequestHandler> } | undefined)?._requestHandler;
  const batcher = handler?.dataloader?.options;
  const methods = [
    handler?.handleRequestError,
    batcher?.batchBy,
    batcher?.singleLoader,
    batcher?.batchLoader,
  ];
  if (methods.every((method) => typeof method === 'function')) return handler as RequestHandler;
  throw new IsolationError(
    'INVALID_CONFIG',
    'isolatePrisma() takes a PrismaClient, and does not recognize this one. It is tested with Prisma 7.10.',
  );
}
