import type { Context, Env, MiddlewareHandler } from 'hono';
import { RequestAuditor } from '../http/auditor.js';
import { forbidden } from '../http/forbidden.js';
import { attach, exchangeOf, requireAudit } from '../http/lookup.js';
import { NodeTransport } from '../http/node-transport.js';
import type { AuditRequestsOptions } from '../http/options.js';
import type { RequestAudit as RequestAuditOf } from '../http/request-audit.js';
import { WebTransport } from '../http/web-transport.js';
import type { AuditLogger } from '../processor/logger.js';
import { findRoute, watchHandlers } from './hono-router.js';

export type RequestAudit = RequestAuditOf<Response>;

/**
 * A Hono middleware that writes one record per request. Put it first.
 *
 * @example
 * app.use(auditRequests(processor.getLogger('http'), { actor: (c) => c.get('actor') }));
 */
// oxlint-disable-next-line typescript/no-explicit-any -- The default of Hono's own middleware.
export function auditRequests<E extends Env = any>(
  logger: Pick<AuditLogger, 'withContext'>,
  options: AuditRequestsOptions<Context<E>> = {},
): MiddlewareHandler<E> {
  const auditor = new RequestAuditor('auditRequests', logger, options);
  return async (c: Context, next) => {
    if (exchangeOf(c)) return next();
    // On Node.js its own messages tell more: what was really sent, and whether an upgrade took place.
    const { incoming, outgoing, server = c.env } = c.env ?? {};
    const answer = outgoing ?? (incoming?.upgrade ? incoming.socket : undefined);
    const node = answer && !exchangeOf(incoming) ? new NodeTransport(incoming, answer) : undefined;
    const web = node ? undefined : new WebTransport(c.req.raw, server);
    const exchange = auditor.begin(c, node ?? (web as WebTransport), {
      request: c,
      findRoute: (routing) => findRoute(c, routing),
      deny() {
        // An upgrade would go ahead whatever the response says.
        if (!outgoing) node?.refuse();
        return forbidden();
      },
    });
    if (node) attach(incoming, exchange);
    watchHandlers(c);
    try {
      await exchange.runHandler(next);
    } catch (error) {
      if (!exchange.isDenied) {
        web?.end();
        throw error;
      }
    }
    exchange.noteError(c.error);
    if (exchange.isDenied) replaceResponse(c, forbidden(c.res));
    const sent = web?.answer(c.finalized ? c.res : undefined);
    if (sent && sent !== c.res) replaceResponse(c, sent);
  };
}

/** The record of the request that a Hono context is for. */
export function requestAudit(c: Context): RequestAudit {
  return requireAudit(exchangeOf(c), 'Put auditRequests() before this handler.');
}

function replaceResponse(c: Context, response: Response): void {
  // Or Hono would carry the old response's headers over.
  c.res = undefined;
  c.res = response;
}
