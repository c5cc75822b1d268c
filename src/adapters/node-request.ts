import { exchangeOf, requireAudit } from '../http/lookup.js';
import type { NodeRequest } from '../http/node-transport.js';
import type { RequestAudit } from '../http/request-audit.js';

/** The record of a request: Node's, Express's or Fastify's. */
export function requestAudit(request: NodeRequest | { raw: NodeRequest }): RequestAudit {
  return requireAudit(
    exchangeOf(request) ?? exchangeOf(Reflect.get(request, 'raw')),
    'Put auditRequests() or auditPlugin before this handler.',
  );
}
