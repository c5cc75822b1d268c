// Finds the exchange of a request, by the object that a framework hands to its handlers.
import { invalidOption } from '../options.js';
import type { Exchange } from './exchange.js';
import type { RequestAudit } from './request-audit.js';

/**
 * Registered, so that `import` and `require` find the same record. The number changes with the members
 * of `Exchange`, so that another version of this package in the process never takes ours for its own.
 */
const EXCHANGE = Symbol.for('otel-audit.exchange.2');

/** Lets `exchangeOf` find the exchange by a request or a context. */
export function attach(holder: object, exchange: Exchange): void {
  (holder as { [EXCHANGE]?: Exchange })[EXCHANGE] = exchange;
}

export function exchangeOf(holder: object | undefined): Exchange | undefined {
  return holder && Reflect.get(holder, EXCHANGE);
}

/** For `requestAudit`. `remedy` says how a request comes to be audited. */
export function requireAudit<Denial>(
  exchange: Exchange | undefined,
  remedy: string,
): RequestAudit<Denial> {
  if (exchange) return exchange as RequestAudit<Denial>;
  throw invalidOption(
    'This request is not audited',
    `${remedy} For a mock request, see "Testing a handler" in docs/http-recipes.md.`,
  );
}
