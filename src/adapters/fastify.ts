import type { FastifyPluginAsync, FastifyRequest } from 'fastify';
import type { AuditLogger } from '../processor/logger.js';
import { RequestAuditor } from '../http/auditor.js';
import type { Exchange } from '../http/exchange.js';
import type { AuditRequestsOptions } from '../http/options.js';
import { EXCHANGE } from '../http/request-audit.js';

export { type RequestAudit, requestAudit } from '../http/request-audit.js';

export interface AuditPluginOptions extends AuditRequestsOptions<FastifyRequest> {
  logger: Pick<AuditLogger, 'withContext'>;
}

const exchangeOf = (request: FastifyRequest): Exchange | undefined =>
  Reflect.get(request.raw, EXCHANGE);

/**
 * A Fastify plugin that writes one record per request. Register it first.
 *
 * @example
 * await app.register(auditPlugin, { logger: processor.getLogger('http') });
 */
export const auditPlugin: FastifyPluginAsync<AuditPluginOptions> = async (
  app,
  { logger, ...options },
) => {
  const auditor = new RequestAuditor('auditPlugin', logger, options);

  app.addHook('onRequest', (request, reply, done) => {
    const exchange = auditor.begin(request.raw, reply.raw, {
      request,
      findRoute(description) {
        const { url } = request.routeOptions;
        if (url !== undefined) description.setRoute(url, { ...(request.params as object) });
        return url !== undefined;
      },
      takeOver() {
        // Once hijacked, no later hook or handler runs, whatever the denying hook returns.
        reply.hijack();
        if (reply.raw.headersSent) return;
        for (const [name, value] of Object.entries(reply.getHeaders()))
          reply.raw.setHeader(name, value ?? '');
      },
    });
    exchange.findRoute();
    exchange.enter(done);
  });
  // Restores the context after a body parser or a hook that lost it.
  for (const hook of ['preValidation', 'preHandler'] as const) {
    app.addHook(hook as 'preHandler', (request, _reply, done) => {
      const exchange = exchangeOf(request);
      return exchange ? exchange.enterHandler(done) : done();
    });
  }
  // The last step before a handler, by which time the application's own hooks have run.
  app.addHook('onRoute', (route) => {
    const { handler } = route;
    route.handler = function (request, reply) {
      const handle = (): unknown => handler.call(this, request, reply);
      const exchange = exchangeOf(request);
      return exchange ? exchange.enterHandler(handle) : handle();
    };
  });
  app.addHook('onError', (request, _reply, error, done) => {
    exchangeOf(request)?.noteError(error);
    done();
  });
  app.addHook('onClose', async () => auditor.close());
};

// What fastify-plugin would do: the hooks apply to the whole app, not to a scope of their own.
Object.assign(auditPlugin, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'otel-audit',
});
