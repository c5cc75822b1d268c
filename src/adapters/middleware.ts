import type { IncomingMessage, ServerResponse } from 'node:http';
import { types } from 'node:util';
import type { AuditLogger } from '../processor/logger.js';
import { RequestAuditor } from '../http/auditor.js';
import type { Description } from '../http/describe.js';
import { findRoute, layersOf, watchLayers } from './express-router.js';
import type { AuditRequestsOptions } from '../http/options.js';

/**
 * A middleware for Express and `node:http` that writes one record per request. Put it first.
 *
 * @example
 * app.use(auditRequests(processor.getLogger('http'), { trustProxy: ['10.0.0.0/8'] }));
 */
export function auditRequests<Request extends IncomingMessage = IncomingMessage>(
  logger: Pick<AuditLogger, 'withContext'>,
  options: AuditRequestsOptions<Request> = {},
): (request: Request, response: ServerResponse, next: () => unknown) => unknown {
  const auditor = new RequestAuditor('auditRequests', logger, options);
  return (request, response, next) => {
    const layers = layersOf(request);
    if (layers) watchLayers(layers);
    const exchange = auditor.begin(request, response, {
      request,
      findRoute:
        layers &&
        ((description: Description) =>
          findRoute(layers, request.method?.toLowerCase() ?? '', description)),
    });
    const failed = (error: unknown): never => {
      exchange.noteError(error);
      throw error;
    };
    try {
      const result = exchange.enter(next);
      return types.isPromise(result) ? result.catch(failed) : result;
    } catch (error) {
      return failed(error);
    }
  };
}
