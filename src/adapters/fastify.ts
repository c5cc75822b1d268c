import type { FastifyInstance, FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import { RequestAuditor } from '../http/auditor.js';
import type { Framework } from '../http/framework.js';
import { exchangeOf } from '../http/lookup.js';
import { NodeTransport } from '../http/node-transport.js';
import type { AuditRequestsOptions } from '../http/options.js';
import type { AuditLogger } from '../processor/logger.js';
import { FastifyRouter } from './fastify-router.js';

export type { RequestAudit } from '../http/request-audit.js';
export { requestAudit } from './node-request.js';

export interface AuditPluginOptions extends AuditRequestsOptions<FastifyRequest> {
  logger: Pick<AuditLogger, 'withContext'>;
}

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
  const router = new FastifyRouter(app);

  // A path that the router refuses reaches no hook. Inside a scope, it may be for another's route.
  if (Object.getPrototypeOf(app) === Object.prototype) {
    app.server.prependListener('request', (request, response) => {
      const { method = '', url = '' } = request;
      if (exchangeOf(request) || !router.mayRefuse(method, url)) return;
      const transport = new NodeTransport(request, response);
      auditor.begin(request, transport, {
        findRoute: (routing) => router.findNearMiss(method, routing),
        deny: () => transport.refuse(),
      });
    });
  }

  app.addHook('onRequest', (request, reply, done) => {
    const transport = new NodeTransport(request.raw, reply.raw);
    const framework = frameworkOf(request, reply, router, transport);
    const exchange = exchangeOf(request.raw) ?? auditor.begin(request.raw, transport, framework);
    if (!exchange.framework.request) exchange.framework = framework;
    exchange.findRoute();
    exchange.enterHandler(done, done);
  });
  app.addHook('onError', (request, _reply, error, done) => {
    exchangeOf(request.raw)?.noteError(error);
    done();
  });
  app.addHook('onClose', async () => auditor.close());
  keepContext(app);
};

// What fastify-plugin would do: the hooks apply to the whole app, not to a scope of their own.
Object.assign(auditPlugin, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'otel-audit',
});

function frameworkOf(
  request: FastifyRequest,
  reply: FastifyReply,
  router: FastifyRouter,
  transport: NodeTransport,
): Framework {
  return {
    request,
    findRoute(routing) {
      // Before Fastify 4.10 there are no `routeOptions`.
      const { url } = request.routeOptions ?? { url: Reflect.get(request, 'routerPath') };
      if (url === undefined) return router.findNearMiss(request.method, routing);
      routing.setRoute(url, { ...(request.params as object) });
      if (request.method === 'OPTIONS' || !routing.hasExactRoute) router.noteSecrets(routing);
      return true;
    },
    parsedBody: () => request.body,
    deny() {
      // Once hijacked, no later hook or handler runs, whatever the denying hook returns.
      reply.hijack();
      for (const [name, value] of reply.raw.headersSent ? [] : Object.entries(reply.getHeaders()))
        reply.raw.setHeader(name, value ?? '');
      transport.refuse();
    },
  };
}

const PHASES = ['onRequest', 'preValidation', 'preHandler'] as const;

/** After each hook, notes what it gave to `withContext`, and restores the context if it lost it. */
function keepContext(app: FastifyInstance): void {
  app.addHook('preValidation', reenter).addHook('preHandler', reenter);
  app.addHook('onRoute', function (route) {
    // Once other plugins have seen the route's hooks as they were given, and added their own.
    this.after(() => {
      for (const phase of PHASES) {
        const hooks = route[phase];
        if (hooks) route[phase] = [hooks].flat().flatMap((hook) => [hook, reenter]) as never;
      }
      // For the hooks that were added before this plugin had loaded, or outside its scope.
      route.preHandler = [reenter, route.preHandler ?? []].flat() as never;
    });
  });
  const addHook = app.addHook as (name: string, hook: unknown) => FastifyInstance;
  app.addHook = function (this: FastifyInstance, name: string, hook: unknown) {
    const result = addHook.call(this, name, hook);
    return PHASES.includes(name as never) ? addHook.call(this, name, reenter) : result;
  };
}

function reenter(request: FastifyRequest, _reply: FastifyReply, done: () => void): void {
  const exchange = exchangeOf(request.raw);
  return exchange ? exchange.enterHandler(done, done) : done();
}
