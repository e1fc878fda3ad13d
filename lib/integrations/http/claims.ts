// What a request says about its organization. The client wrote it, so it is handed over in a shape
// that neither `resolve` nor `withOrganization` accepts as an id.

import type { IncomingHttpHeaders } from 'node:http';

/** An organization's name as the client sent it. Look it up among the user's memberships. */
export interface Claim {
  readonly unverified: string;
}

/** A request of node:http, Express, NestJS or Fastify, a Koa context, or a fetch `Request`. */
export interface ClaimSource {
  readonly headers: IncomingHttpHeaders | { get(name: string): string | null };
  readonly url?: string | undefined;
  readonly originalUrl?: string | undefined;
}

/** No name has a control character, and PostgreSQL would answer a NUL with an error. */
export function claimOf(text: string | undefined): Claim | undefined {
  return text && !/\p{Cc}/u.test(text) ? { unverified: text } : undefined;
}

/**
 * The organization that a header claims.
 *
 * @example
 * claimFromHeader(request, 'X-Organization'); // { unverified: 'acme' }
 */
export function claimFromHeader(request: ClaimSource, name: string): Claim | undefined {
  return claimOf(header(request, name));
}

/**
 * The organization that the one label before `domain` claims, in lower case.
 *
 * @example
 * claimFromSubdomain(request, 'example.com'); // for acme.example.com: { unverified: 'acme' }
 */
export function claimFromSubdomain(request: ClaimSource, domain: string): Claim | undefined {
  const host = header(request, 'host') ?? header(request, ':authority') ?? splitUrl(request).authority;
  const [, label, rest] = /^([\w-]+)\.(.+?)\.?(?::\d*)?$/.exec(host?.toLowerCase() ?? '') ?? [];
  return rest === domain.toLowerCase() ? claimOf(label) : undefined;
}

/** Unlike `new URL`, this leaves `..` and `//` in the path, where the router sees them too. */
export function splitUrl({ originalUrl, url }: ClaimSource): { authority?: string; path: string } {
  const [, authority, path = ''] = /^(?:https?:\/\/([^/?#]*))?([^?#]*)/i.exec(originalUrl ?? url ?? '') ?? [];
  return { authority, path };
}

function header({ headers }: ClaimSource, name: string): string | undefined {
  if (typeof headers.get === 'function') {
    // A fetch `Headers` throws at the name of an HTTP/2 pseudo-header.
    return name.startsWith(':') ? undefined : (headers.get(name) ?? undefined);
  }
  const value = (headers as IncomingHttpHeaders)[name.toLowerCase()];
  return typeof value === 'string' ? value : undefined;
}
