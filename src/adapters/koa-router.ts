// Koa shows a middleware neither the route ahead nor the errors that later middleware catches. Both
// are read off its list of middleware, and off the routers there: @koa/router's or koa-router's.
import type { Next, ParameterizedContext } from 'koa';
import { exchangeOf } from '../http/lookup.js';
import type { Routing } from '../http/routing.js';

type Step = ((ctx: ParameterizedContext, next: Next) => unknown) & { router?: Router };

interface Router {
  stack?: Layer[];
  match?(path: string, method: string): { path?: Layer[] };
}

interface Layer {
  path: string | RegExp;
  methods: string[];
  stack?: Step[];
  match(path: string): boolean;
  captures(path: string): string[];
  params(path: string, captures: string[]): Record<string, unknown>;
}

/** The most segments that are tried as the prefix of a mounted application. */
const MAX_MOUNT_DEPTH = 8;

const watched = new WeakSet<object>();

/** Wraps each middleware in its place, once. Requests that we do not audit pass through untouched. */
export function watchMiddleware(list: unknown[]): void {
  if (watched.has(list)) return;
  watched.add(list);
  for (const [at, step] of (list as Step[]).entries()) {
    for (const layer of step.router?.stack ?? []) watchMiddleware(layer.stack ?? []);
    const watchedStep: Step = (ctx, next) => {
      const exchange = exchangeOf(ctx.req);
      if (!exchange) return step(ctx, next);
      return exchange.isDenied ? undefined : exchange.runHandler(() => step(ctx, next), next);
    };
    // A proxy, since routers and tracers read a middleware's name, arity and members.
    list[at] = new Proxy(step, { apply: (_, __, [ctx, next]) => watchedStep(ctx, next) });
  }
}

/** Routers inside a mounted application cannot be asked, but leave their layers in `ctx.matched`. */
export function findRoute(ctx: ParameterizedContext, routing: Routing): boolean {
  const { path } = routing;
  const ahead = (ctx.app.middleware as Step[]).flatMap(
    ({ router }) => router?.match?.(path, ctx.method).path ?? [],
  );
  const reached: Layer[] = Array.isArray(ctx.matched) ? ctx.matched : [];
  routing.noteParams(ctx.params);
  for (const layer of new Set([...ahead, ...reached])) {
    const start = startOf(layer, path);
    const rest = path.slice(start) || '/';
    const params = start === undefined ? {} : layer.params(rest, layer.captures(rest));
    routing.noteParams(params);
    // A wildcard may have passed the request on. The router notes the last route that ran.
    const isBest = routing.route === undefined || layer.path === ctx._matchedRoute;
    if (isBest && !routing.hasExactRoute && layer.methods.includes(ctx.method))
      routing.setRoute(routing.patternOf(path.slice(0, start ?? 0)) + layer.path, params);
  }
  return routing.route !== undefined;
}

/** Where the part of the path begins that a layer matches. */
function startOf(layer: Layer, path: string): number | undefined {
  let start = 0;
  for (const segment of path.split('/', MAX_MOUNT_DEPTH + 1)) {
    if (start > 0 || segment) start += segment.length + 1;
    if (layer.match(path.slice(start) || '/')) return start;
  }
  return undefined;
}
