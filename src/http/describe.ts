import { unescape } from 'node:querystring';
import { isObject } from '../options.js';
import type { Policy } from '../record/policy.js';
import type { RequestSection, ResponseSection } from '../record/request-sections.js';
import { MASK } from '../masking/secret-names.js';
import { type Bodies, BodyTap, bodyText, isForm } from './bodies.js';
import type { Transport } from './transport.js';
import {
  isPlain,
  isUndecodable,
  maskPath,
  sanitiseUrl,
  splitTarget,
  type UrlRedactor,
} from './urls.js';

/** The `request` and `response` sections of one exchange, with nothing secret in them. */
export class Description {
  readonly path: string;
  readonly bodies: Bodies;
  route: string | undefined;
  /** A router was asked and has none, so nothing says which segments are secret. */
  hasNoRoute = false;
  /** The router does not show all its routes, so a request with no exact one may hold another's secret. */
  mayHaveUnseenRoute = false;
  /** Those of the route. */
  #params: Record<string, unknown> | undefined;
  /** Those of every route and mount path that matched, any of which may name a secret. */
  readonly #seenParams: [string, unknown][] = [];
  /** Segments that no router would take, so that no name says what they hold. */
  #refused: string[];
  readonly #transport: Transport;
  readonly #urls: UrlRedactor;
  readonly #policy: Policy;
  readonly #query: string;

  constructor(transport: Transport, urls: UrlRedactor, policy: Policy, logBodies: boolean) {
    this.#transport = transport;
    this.#urls = urls;
    this.#policy = policy;
    const { target, headers } = transport.arrival;
    ({ path: this.path, query: this.#query } = splitTarget(target));
    this.#refused = this.path.includes('%') ? this.path.split('/').filter(isUndecodable) : [];
    this.bodies = {
      request: logBodies || isForm(headers['content-type']) ? new BodyTap() : undefined,
      response: logBodies ? new BodyTap() : undefined,
    };
  }

  /** A route with a wildcard also takes requests that hold the secret of another route. */
  get hasExactRoute(): boolean {
    return this.route !== undefined && !this.route.includes('*');
  }

  setRoute(route: string, params: Record<string, unknown>): void {
    this.route = route;
    this.hasNoRoute = false;
    this.#params = params;
    this.noteParams(params);
  }

  noteParams(params: Record<string, unknown> | undefined): void {
    for (const name in params) {
      const value = params[name];
      if (!this.#seenParams.some((seen) => seen[0] === name && seen[1] === value))
        this.#seenParams.push([name, value]);
    }
  }

  /** Masks segments of the path that the router has refused. */
  hide(segments: string[]): void {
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
    return this.#safePath(path.split('/').map(nameOf).join('/'));
  }

  /** `parsed` is what a body parser made of the body, if one ran. */
  request(parsed: unknown): RequestSection {
    const { httpVersion, host, headers, connection } = this.#transport.arrival;
    const section: RequestSection = {
      method: this.#transport.method,
      path: this.#safePath(this.path),
      route: this.route,
      protocol: httpVersion && `HTTP/${httpVersion}`,
      host,
      peer: connection.peer,
    };
    if (connection.serverName) section.serverName = connection.serverName;
    for (const name in this.#params)
      (section.params ??= {})[name] = this.#urls.value(name, this.#params[name]);
    if (this.#query) section.query = this.#urls.query(this.#query);
    const tap = this.bodies.request;
    if (!tap) return section;
    const parsedBody = parsed ?? tap.fields;
    const isParsed = isObject(parsedBody) && Object.keys(parsedBody).length > 0;
    // A form's values follow `allowParams`, and would get round it as a body.
    if (isForm(headers['content-type'])) {
      const text = headers['content-encoding'] ? '' : tap.text;
      section.form =
        isParsed && !text ? this.#urls.list(Object.entries(parsedBody)) : this.#urls.query(text);
    } else if (isParsed && /^multipart\//i.test(headers['content-type'] ?? '')) {
      section.form = this.#urls.list(Object.entries(parsedBody));
    } else {
      const isRaw = !isParsed || ArrayBuffer.isView(parsedBody);
      const body = isRaw
        ? tap.content(headers['content-type'], headers['content-encoding'])
        : parsedBody;
      section.body = bodyText(body, this.#policy);
    }
    return section;
  }

  response(aborted: boolean): ResponseSection {
    const transport = this.#transport;
    const section: ResponseSection = {};
    if (transport.wasSent) section.status = transport.status;
    const location = transport.header('location');
    if (location !== undefined)
      section.location = sanitiseUrl(String(location)).replace(/^[^?#]+/, (base) =>
        this.#safePath(base),
      );
    if (aborted) section.aborted = true;
    const body = this.bodies.response?.content(
      transport.header('content-type'),
      transport.header('content-encoding'),
      this.scrubber(),
    );
    // The body of a redirect repeats its URL.
    if (body !== undefined && location === undefined) section.body = bodyText(body, this.#policy);
    return section;
  }

  /** For text that may quote the request's URL: an error's message, a reason, a response's body. */
  scrubber(): (text: string) => string {
    const query = this.#query && `?${this.#query}`;
    const safePath = this.#safePath(this.path);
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

  #safePath(path: string): string {
    const masksRandom = this.hasNoRoute || (this.mayHaveUnseenRoute && this.route === '/*');
    return maskPath(path, this.#hiddenValues(), masksRandom);
  }

  #hiddenValues(): string[] {
    const values = this.#urls.hiddenValues(this.#seenParams);
    if (this.mayHaveUnseenRoute && !this.hasExactRoute) values.push(...this.#possibleSecrets());
    return this.#refused.length > 0 ? [...this.#refused, ...values] : values;
  }

  /** The segments that a route which we cannot see may take for a secret. */
  #possibleSecrets(): string[] {
    const { method, status = Infinity } = this.#transport;
    const segments = this.path.split('/').filter(Boolean);
    // A preflight always repeats a real path, and tells little by itself.
    if (method === 'OPTIONS') return segments.filter((segment, at) => at > 0 || !isPlain(segment));
    // What has been served was meant for whatever served it, and for no other route.
    return status < 300 ? [] : segments.filter((segment) => !isPlain(segment));
  }
}
