// Hono's own helper for the matched routes cannot be used, since we do not load Hono. It reads them
// from the one member of the request that has a symbol for its name, and so do we.
import type { Context, Next } from 'hono';
import { forbidden } from '../http/forbidden.js';
import { exchangeOf } from '../http/lookup.js';
import type { Routing } from '../http/routing.js';

type Handler = ((c: Context, next: Next) => unknown) & { __COMPOSED_HANDLER?: Handler };

interface Route {
  path: string;
  method: string;
  handler: Handler;
}

/** What the router holds: the function that it calls, and the route that this was given for. */
type Entry = [Handler, Route];

const matchKeys = new WeakMap<object, symbol | undefined>();

function entriesOf({ req }: Context): Entry[] {
  const prototype = Object.getPrototypeOf(req);
  if (!matchKeys.has(prototype)) {
    const keys = Object.getOwnPropertySymbols(prototype);
    matchKeys.set(
      prototype,
      keys.find((key) => Array.isArray(Reflect.get(req, key))),
    );
  }
  const key = matchKeys.get(prototype);
  if (key) return (Reflect.get(req, key)[0] as [Entry][]).map(([entry]) => entry);
  // Before Hono 4.8.
  const routes: Route[] = Reflect.get(req, 'matchedRoutes') ?? [];
  return routes.map((route) => [route.handler, route]);
}

/** Wraps each later handler in its place, once. Requests that we do not audit pass through untouched. */
export function watchHandlers(c: Context): void {
  for (const entry of entriesOf(c).slice(c.req.routeIndex + 1)) {
    const [handler, route] = entry;
    if (handler !== route.handler) continue;
    entry[0] = (context, next) => {
      const exchange = exchangeOf(context);
      if (!exchange) return handler(context, next);
      if (exchange.isDenied) return forbidden();
      if (route.path === '/*') return exchange.enterHandler(() => handler(context, next), next);
      // Middleware with a path of its own, or a mounted application, may answer 404 as a route does.
      exchange.isWithHandler = true;
      const passOn: Next = () => ((exchange.isWithHandler = false), next());
      return exchange.enterHandler(() => handler(context, passOn), passOn);
    };
  }
}

export function findRoute(c: Context, routing: Routing): boolean {
  const routes = entriesOf(c).map(([, route]) => route);
  const route = routes.find(isEndpoint) ?? routes.findLast(({ method }) => method !== 'ALL');
  const { req } = c;
  const { routeIndex } = req;
  for (const [at, each] of routes.entries()) {
    // `param` answers for the handler that is running.
    req.routeIndex = at;
    if (each === route) routing.setRoute(each.path, req.param());
    else if (each.path.includes(':')) routing.noteParams(req.param());
  }
  req.routeIndex = routeIndex;
  routing.unseenRoutes = 'for other methods';
  return route !== undefined;
}

/** As Hono tells them apart: middleware takes `next`. */
function isEndpoint({ handler }: Route): boolean {
  while (handler.__COMPOSED_HANDLER) handler = handler.__COMPOSED_HANDLER;
  return handler.length < 2;
}
