// Fastify runs Express-style middleware, a Nest module's among them, through middie, which shows it
// only Node's request. Fastify 5 tells the rest on its diagnostics channels.
import { subscribe } from 'node:diagnostics_channel';
import type { Framework } from '../http/framework.js';
import { exchangeOf } from '../http/lookup.js';

interface HandlerMessage {
  request: { raw: object; params?: object };
  route: { url?: string };
  error?: unknown;
}

let isSubscribed = false;

/** If middie has passed this request on, starts to follow Fastify. It cannot be asked in advance. */
export function watchMiddie(request: object): Framework['findRoute'] {
  if (!('ips' in request && 'log' in request)) return undefined;
  if (!isSubscribed) {
    isSubscribed = true;
    subscribe('tracing:fastify.request.handler:start', (message) => {
      const { request, route } = message as HandlerMessage;
      const exchange = exchangeOf(request.raw);
      if (route.url !== undefined) exchange?.routing.setRoute(route.url, { ...request.params });
      exchange?.writeArrival();
    });
    subscribe('tracing:fastify.request.handler:error', (message) => {
      const { request, error } = message as HandlerMessage;
      exchangeOf(request.raw)?.noteError(error);
    });
  }
  return (routing) => {
    routing.unseenRoutes = 'any';
    return false;
  };
}
