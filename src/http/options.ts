import type { IncomingMessage } from 'node:http';
import { aBoolean, aFunction, aListOfTexts, checkOptions, oneOf } from '../options.js';
import type { Actor } from '../record/types.js';

export type ForwardedHeader = 'x-forwarded-for' | 'forwarded' | 'x-real-ip';

export interface AuditRequestsOptions<Request = IncomingMessage> {
  /** The proxies whose forwarded header counts: addresses, subnets, or `loopback`, `linklocal`, `uniquelocal`. @default none */
  trustProxy?: string | readonly string[] | undefined;
  /** The one header that those proxies write. A client could forge any other. @default 'x-forwarded-for' */
  forwardedHeader?: ForwardedHeader | undefined;
  /** Exact paths that get no record. @default ['/healthz'] */
  ignorePaths?: readonly string[] | undefined;
  /** Where no router gives the route: patterns such as `/invites/:token`. @default none */
  routes?: readonly string[] | undefined;
  /** Parameters whose values are recorded. @default none */
  allowParams?: readonly string[] | undefined;
  /** Asked whenever a record is written, so it sees what authentication has added since. */
  actor?: ((request: Request) => Actor | null | undefined) | undefined;
  /** Also write a record when a request arrives. @default false */
  logArrival?: boolean | undefined;
  /** Also record requests that match no route. @default false */
  logUnmatched?: boolean | undefined;
  /** Record request and response bodies, masked and bounded. @default false */
  logBodies?: boolean | undefined;
}

export function checkRequestOptions<Request>(
  owner: string,
  options: AuditRequestsOptions<Request>,
): void {
  checkOptions(owner, options, {
    trustProxy: [
      "the addresses or subnets of your proxies, such as ['10.0.0.0/8'] or 'loopback'",
      (value) => typeof value === 'string' || aListOfTexts[1](value),
    ],
    forwardedHeader: oneOf('x-forwarded-for', 'forwarded', 'x-real-ip'),
    ignorePaths: aListOfTexts,
    routes: aListOfTexts,
    allowParams: aListOfTexts,
    actor: aFunction,
    logArrival: aBoolean,
    logUnmatched: aBoolean,
    logBodies: aBoolean,
  });
}
