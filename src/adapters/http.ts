import type { IncomingMessage } from 'node:http';
import { RequestAuditor } from '../http/auditor.js';
import type { Exchange } from '../http/exchange.js';
import { exchangeOf } from '../http/lookup.js';
import { type NodeAnswer, type NodeRequest, NodeTransport } from '../http/node-transport.js';
import type { AuditRequestsOptions } from '../http/options.js';
import type { AuditLogger } from '../processor/logger.js';
import { watchExpress } from './express-router.js';
import { watchMiddie } from './middie.js';

export type { RequestAudit } from '../http/request-audit.js';
export { requestAudit } from './node-request.js';
export type { AuditRequestsOptions };

/**
 * A middleware for Express, `node:http` and `node:http2` that writes one record per request. Put it
 * first. For an `upgrade` event, pass the socket in place of the response.
 *
 * @example
 * app.use(auditRequests(processor.getLogger('http'), { trustProxy: ['10.0.0.0/8'] }));
 */
export function auditRequests<Request extends NodeRequest = IncomingMessage>(
  logger: Pick<AuditLogger, 'withContext'>,
  options: AuditRequestsOptions<Request> = {},
): (request: Request, response: NodeAnswer, next: () => unknown) => unknown {
  const auditor = new RequestAuditor('auditRequests', logger, options);

  function begin(request: Request, response: NodeAnswer): Exchange {
    const transport = new NodeTransport(request, response);
    return auditor.begin(request, transport, {
      request,
      findRoute: watchExpress(request) ?? watchMiddie(request),
      parsedBody: () => Reflect.get(request, 'body'),
      deny: () => transport.refuse(),
    });
  }

  return (request, response, next) => {
    const exchange = exchangeOf(request);
    // An Express application inside a server that is audited already.
    if (exchange) watchExpress(request);
    return (exchange ?? begin(request, response)).runHandler(next);
  };
}
