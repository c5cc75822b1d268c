import type { FastifyInstance } from 'fastify';
import type { Routing } from '../http/routing.js';
import { isUndecodable, splitTarget } from '../http/urls.js';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

/** Asks Fastify's router about requests that it does not take to a route of their own. */
export class FastifyRouter {
  readonly #app: FastifyInstance;
  readonly #maxParamLength: number;

  constructor(app: FastifyInstance) {
    const { routerOptions, maxParamLength } = app.initialConfig;
    this.#app = app;
    // Either may have been set, and the other then has the default.
    const limits = [routerOptions?.maxParamLength, maxParamLength];
    this.#maxParamLength = limits.find((limit) => limit !== undefined && limit !== 100) ?? 100;
  }

  /** Whether Fastify may answer by itself, with no hook, because of a segment of the path. */
  mayRefuse(method: string, target: string): boolean {
    if (target.length <= this.#maxParamLength && !target.includes('%')) return false;
    const { path } = splitTarget(target);
    if (!path.split('/').some(this.#isRefused)) return false;
    return Object.keys(this.#paramsOf(method, path) ?? {}).length === 0;
  }

  /** A preflight, a wrong method, a stray slash or one bad segment leave a real route's secrets in the path. */
  noteSecrets(routing: Routing): void {
    const path = this.#repaired(routing.path);
    const tidy = `/${path.split('/').filter(Boolean).join('/')}`;
    for (const url of new Set([path, tidy, `${tidy}/`]))
      for (const method of METHODS) routing.noteParams(this.#paramsOf(method, url));
  }

  /** For a request with no route. Returns whether it lacks one only because a segment was refused. */
  findNearMiss(method: string, routing: Routing): boolean {
    this.noteSecrets(routing);
    const refused = routing.path.split('/').filter(this.#isRefused);
    routing.noteRefused(refused);
    return refused.length > 0 && !!this.#paramsOf(method, this.#repaired(routing.path));
  }

  readonly #isRefused = (segment: string): boolean =>
    segment.length > this.#maxParamLength || isUndecodable(segment);

  #repaired(path: string): string {
    return path.replace(/[^/]+/g, (segment) => (this.#isRefused(segment) ? '~' : segment));
  }

  #paramsOf(method: string, url: string): Record<string, unknown> | undefined {
    // Before Fastify 4.26 the router cannot be asked.
    return this.#app.findRoute?.({ method, url })?.params;
  }
}
