import { unescape } from 'node:querystring';
import { MASK } from '../masking/secret-names.js';
import type { Transport } from './transport.js';
import {
  isPlainWord,
  isUndecodable,
  maskPath,
  paramsOf,
  sanitiseUrl,
  splitTarget,
  type UrlRedactor,
} from './urls.js';

/** What is known of a request's route, and so which parts of its URL are secret. */
export class Routing {
  readonly path: string;
  readonly query: string;
  route: string | undefined;
  /** The parameters of that route. */
  params: Record<string, unknown> | undefined;
  /** A router was asked and has none, so nothing says which segments are secret. */
  hasNoRoute = false;
  /** The routes that the router does not show. The path may hold the secret of one. */
  unseenRoutes: 'for other methods' | 'any' | undefined;
  /** The parameters of every route and mount path that matched, any of which may name a secret. */
  readonly #seenParams: [string, unknown][] = [];
  /** Segments that no router would take, so that no name says what they hold. */
  #refused: string[];
  readonly #transport: Transport;
  readonly #urls: UrlRedactor;

  constructor(transport: Transport, urls: UrlRedactor) {
    this.#transport = transport;
    this.#urls = urls;
    ({ path: this.path, query: this.query } = splitTarget(transport.arrival.target));
    this.#refused = this.path.includes('%') ? this.path.split('/').filter(isUndecodable) : [];
  }

  /** A route with a wildcard also takes requests that hold the secret of another route. */
  get hasExactRoute(): boolean {
    return this.route !== undefined && !this.route.includes('*');
  }

  setRoute(route: string, params: Record<string, unknown>): void {
    this.route = route;
    this.hasNoRoute = false;
    this.params = params;
    this.noteParams(params);
  }

  /** Takes the first pattern that fits as the route. Returns whether one did. */
  tryPatterns(patterns: readonly string[]): boolean {
    return patterns.some((pattern) => {
      const params = paramsOf(pattern, this.path);
      if (params) this.setRoute(pattern, params);
      return params !== undefined;
    });
  }

  noteParams(params: Record<string, unknown> | undefined): void {
    for (const name in params) {
      const value = params[name];
      if (!this.#seenParams.some((seen) => seen[0] === name && seen[1] === value))
        this.#seenParams.push([name, value]);
    }
  }

  /** Masks segments of the path that the router has refused. */
  noteRefused(segments: string[]): void {
    this.#refused = [...new Set([...this.#refused, ...segments])];
  }

  /** The pattern that a path has matched, for a router that tells only the parameters. */
  patternOf(path: string): string {
    const nameOf = (segment: string): string => {
      const param = this.#seenParams.find(
        ([, value]) => segment && [value].flat().includes(unescape(segment)),
      );
      return param ? `:${param[0]}` : segment;
    };
    return this.mask(path.split('/').map(nameOf).join('/'));
  }

  /** For text that may quote the request's URL: an error's message, a reason, a response's body. */
  scrubber(): (text: string) => string {
    const query = this.query && `?${this.query}`;
    const safePath = this.mask(this.path);
    const safeSegments = safePath.split('/');
    // Both as the client wrote them and as the router decoded them.
    const masked = this.path.split('/').filter((_, at) => safeSegments[at] === MASK);
    const secrets = [...masked, ...this.#hiddenValues()].filter((value) => value.length > 3);
    return (text) => {
      let safe = query ? text.replaceAll(query, () => sanitiseUrl(query)) : text;
      if (safePath !== this.path) safe = safe.replaceAll(this.path, () => safePath);
      return secrets.reduce((rest, secret) => rest.replaceAll(secret, MASK), safe);
    };
  }

  /** The request's path, or another that repeats its segments, without the secret ones. */
  mask(path: string): string {
    const masksRandom = this.hasNoRoute || (!!this.unseenRoutes && this.route === '/*');
    return maskPath(path, this.#hiddenValues(), masksRandom);
  }

  #hiddenValues(): string[] {
    const values = this.#urls.hiddenValues(this.#seenParams);
    if (this.unseenRoutes && !this.hasExactRoute) values.push(...this.#possibleSecrets());
    return this.#refused.length > 0 ? [...this.#refused, ...values] : values;
  }

  /** The segments that a route which we cannot see may take for a secret. */
  #possibleSecrets(): string[] {
    const { method, status = Infinity } = this.#transport;
    const segments = this.path.split('/').filter(Boolean);
    // A preflight always repeats a real path, and tells little by itself.
    if (method === 'OPTIONS')
      return segments.filter((segment, at) => at > 0 || !isPlainWord(segment));
    // A request that has been served was meant for what served it, unless that may be unseen too.
    const isServed = status < 300 && (this.route !== undefined || this.unseenRoutes !== 'any');
    return isServed ? [] : segments.filter((segment) => !isPlainWord(segment));
  }
}
