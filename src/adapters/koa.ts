import type { ServerResponse } from 'node:http';
import type { Context, DefaultState, Middleware, ParameterizedContext } from 'koa';
import { RequestAuditor } from '../http/auditor.js';
import type { Exchange } from '../http/exchange.js';
import { exchangeOf, requireAudit } from '../http/lookup.js';
import { NodeTransport } from '../http/node-transport.js';
import type { AuditRequestsOptions } from '../http/options.js';
import type { RequestAudit } from '../http/request-audit.js';
import type { AuditLogger } from '../processor/logger.js';
import { findRoute, watchMiddleware } from './koa-router.js';

export type { RequestAudit };

/**
 * A Koa middleware that writes one record per request. Put it first.
 *
 * @example
 * app.use(auditRequests(processor.getLogger('http'), { actor: (ctx) => ctx.state.actor }));
 */
export function auditRequests<State = DefaultState>(
  logger: Pick<AuditLogger, 'withContext'>,
  options: AuditRequestsOptions<ParameterizedContext<State>> = {},
): Middleware<State> {
  const auditor = new RequestAuditor('auditRequests', logger, options);

  function begin(ctx: ParameterizedContext): Exchange {
    const transport = new NodeTransport(ctx.req, ctx.res);
    return auditor.begin(ctx.req, transport, {
      request: ctx,
      findRoute: (routing) => findRoute(ctx, routing),
      parsedBody: () => Reflect.get(ctx.request, 'body'),
      deny() {
        ctx.respond = false;
        transport.refuse();
      },
    });
  }

  return async (ctx, next) => {
    watchMiddleware(ctx.app.middleware);
    const exchange = exchangeOf(ctx.req) ?? begin(ctx as ParameterizedContext);
    watchErrors(ctx, exchange);
    return exchange.runHandler(next);
  };
}

/** The record of the request that a Koa context is for. */
export function requestAudit(ctx: Pick<Context, 'req'>): RequestAudit {
  return requireAudit(exchangeOf(ctx.req), 'Put auditRequests() before this middleware.');
}

/** Some errors come after all middleware, as when a body cannot be serialised. */
function watchErrors(ctx: Pick<Context, 'onerror' | 'res' | 'writable'>, exchange: Exchange): void {
  const { onerror } = ctx;
  ctx.onerror = (error) => {
    // Koa also calls this when the response has ended, or the client has gone.
    if (error && ctx.writable) {
      exchange.noteError(error);
      keepAuditId(ctx.res);
    }
    return onerror.call(ctx, error);
  };
}

/** Koa removes every header before it answers an error. */
function keepAuditId(response: ServerResponse): void {
  const { removeHeader } = response;
  response.removeHeader = (name) => {
    if (name !== 'audit-id') removeHeader.call(response, name);
  };
}
