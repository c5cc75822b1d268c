import type { IncomingMessage } from 'node:http';
import type { Framework } from '../http/framework.js';
import { exchangeOf } from '../http/lookup.js';
import type { Routing } from '../http/routing.js';

// Express shows a middleware neither the errors of later handlers nor the route that a request was
// turned away from. Both are read off its router, whose shape is much the same in versions 4 and 5.

interface Match {
  path?: string;
  params?: Record<string, unknown>;
}

interface Layer extends Match {
  route?: { path: unknown; methods: Record<string, boolean> };
  /** Set on a layer with no path, in Express 5 and 4. */
  slash?: boolean;
  regexp?: { fast_slash?: boolean };
  handle: { stack?: Layer[] };
  match(path: string): Match | boolean;
}

interface ExpressRequest extends IncomingMessage {
  app?: { _router?: Layer['handle']; router?: Layer['handle']; parent?: ExpressRequest['app'] };
  baseUrl?: string;
  params?: Record<string, unknown>;
}

type Next = (error?: unknown) => void;
type Handle = (this: Layer, request: ExpressRequest, response: unknown, next: Next) => unknown;
type HandleError = (
  this: Layer,
  error: unknown,
  request: ExpressRequest,
  ...rest: unknown[]
) => unknown;

/** Numbered like the key of an exchange: each version of this package follows only its own requests. */
const WATCHED = Symbol.for('otel-audit.watched.2');

/** If this is an Express request, starts to follow its router, and returns the way to ask it. */
export function watchExpress(request: object): Framework['findRoute'] {
  const layers = layersOf(request as ExpressRequest);
  if (!layers) return undefined;
  watchLayers(layers);
  return (routing) =>
    findRoute(layers, (request as ExpressRequest).method?.toLowerCase() ?? '', routing);
}

/** The layers of the outermost app. */
function layersOf(request: ExpressRequest): Layer[] | undefined {
  let app = Reflect.get(request, 'app');
  while (app?.parent) app = app.parent;
  // In Express 4, `router` throws.
  return (app && ('_router' in app ? app._router : app.router))?.stack;
}

/** Wraps the router's layers, once. Requests that we do not audit pass through untouched. */
function watchLayers([layer]: Layer[]): void {
  const prototype = layer && Object.getPrototypeOf(layer);
  if (!prototype || prototype[WATCHED]) return;
  prototype[WATCHED] = true;
  for (const name of ['handleRequest', 'handle_request']) {
    if (prototype[name]) prototype[name] = watchedHandle(prototype[name]);
  }
  for (const name of ['handleError', 'handle_error']) {
    if (prototype[name]) prototype[name] = watchedHandleError(prototype[name]);
  }
}

function watchedHandle(handle: Handle): Handle {
  return function (request, response, next) {
    const exchange = exchangeOf(request);
    if (!exchange) return handle.call(this, request, response, next);
    if (this.route) {
      noteRoute(
        exchange.routing,
        Reflect.get(request, 'baseUrl') ?? '',
        this.route.path,
        Reflect.get(request, 'params'),
      );
      exchange.writeArrival();
    } else exchange.routing.noteParams(Reflect.get(request, 'params'));
    exchange.isWithHandler = !(this.slash ?? this.regexp?.fast_slash);
    const watchedNext: Next = (error) => {
      exchange.isWithHandler = false;
      if (error && error !== 'route' && error !== 'router') exchange.noteError(error);
      next(error);
    };
    // Also restores the context after a middleware that lost it, as connection pools do.
    return exchange.enterHandler(
      () => handle.call(this, request, response, watchedNext),
      watchedNext,
    );
  };
}

function watchedHandleError(handleError: HandleError): HandleError {
  return function (error, request, ...rest) {
    const exchange = exchangeOf(request);
    const handle = (): unknown => handleError.call(this, error, request, ...rest);
    exchange?.noteError(error);
    return exchange ? exchange.enter(handle) : handle();
  };
}

/** Finds the route that a request would reach, without running anything. */
function findRoute(layers: Layer[], method: string, routing: Routing, base = ''): boolean {
  const path = routing.path.slice(base.length) || '/';
  for (const layer of layers) {
    const match = matchOf(layer, path);
    if (!match) continue;
    routing.noteParams(match.params);
    const { route, handle } = layer;
    if (
      route &&
      (route.methods._all || route.methods[method] || (method === 'head' && route.methods.get))
    ) {
      if (routing.route === undefined) noteRoute(routing, base, route.path, match.params);
      // Behind a wildcard, the search goes on for the secrets of other routes.
      if (routing.hasExactRoute) return true;
    }
    const mount = base + (match.path ?? '').replace(/\/$/, '');
    if (!route && handle.stack && findRoute(handle.stack, method, routing, mount)) return true;
  }
  return false;
}

function matchOf(layer: Layer, path: string): Match | false {
  // Before Express 5.3 a layer stores its match in itself, so a copy does the matching.
  const copy: Layer = Object.create(layer);
  try {
    const match = copy.match(path);
    return match === true ? copy : match;
  } catch {
    return false; // A parameter that cannot be decoded, which Express answers with 400.
  }
}

/** Express keeps only the text that a mount path matched, so its parameters get their names back. */
function noteRoute(routing: Routing, base: string, path: unknown, params = {}): void {
  const mount = base && routing.patternOf(base);
  routing.setRoute(mount && path === '/' ? mount : mount + String(path), params);
}
