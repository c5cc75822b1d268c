import type { ServerResponse } from 'node:http';
import { isObject } from '../options.js';
import type { Policy } from '../record/policy.js';
import type { RequestSection, ResponseSection } from '../record/request-sections.js';
import { MASK } from '../masking/secret-names.js';
import type { Arrival } from './arrival.js';
import { BodyTap, bodyText, isForm, tapResponse } from './bodies.js';
import { maskPath, sanitiseUrl, splitTarget, type UrlRedactor } from './urls.js';

/** The `request` and `response` sections of one exchange, with nothing secret in them. */
export class Description {
  readonly path: string;
  readonly requestTap: BodyTap | undefined;
  route: string | undefined;
  /** A router was asked and has none, so nothing says which segments are secret. */
  hasNoRoute = false;
  /** Those of the route. */
  params: Record<string, unknown> = {};
  /** Those of every route and mount path that matched, any of which may name a secret. */
  readonly seenParams: [string, unknown][] = [];
  readonly #arrival: Arrival;
  readonly #response: ServerResponse;
  readonly #urls: UrlRedactor;
  readonly #policy: Policy;
  readonly #query: string;
  readonly #responseTap: BodyTap | undefined;

  constructor(
    arrival: Arrival,
    response: ServerResponse,
    urls: UrlRedactor,
    policy: Policy,
    logBodies: boolean,
  ) {
    this.#arrival = arrival;
    this.#response = response;
    this.#urls = urls;
    this.#policy = policy;
    ({ path: this.path, query: this.#query } = splitTarget(arrival.target));
    if (logBodies || isForm(arrival.headers['content-type'])) this.requestTap = new BodyTap();
    if (logBodies) this.#responseTap = tapResponse(response);
  }

  setRoute(route: string, params: Record<string, unknown>): void {
    this.route = route;
    this.hasNoRoute = false;
    this.params = params;
    this.noteParams(params);
  }

  noteParams(params: Record<string, unknown> | undefined): void {
    for (const name in params) {
      const value = params[name];
      if (!this.seenParams.some((seen) => seen[0] === name && seen[1] === value))
        this.seenParams.push([name, value]);
    }
  }

  /** `parsedBody` is what a body parser made of the body, if one ran. */
  request(method: string | undefined, parsedBody: unknown): RequestSection {
    const { httpVersion, headers, serverName } = this.#arrival;
    const section: RequestSection = {
      method,
      path: this.safePath(),
      route: this.route,
      protocol: `HTTP/${httpVersion}`,
      host: headers.host,
      peer: this.#arrival.peer,
    };
    if (serverName) section.serverName = serverName;
    for (const name in this.params)
      (section.params ??= {})[name] = this.#urls.value(name, this.params[name]);
    if (this.#query) section.query = this.#urls.query(this.#query);
    if (!this.requestTap) return section;
    const isParsed = isObject(parsedBody) && Object.keys(parsedBody).length > 0;
    // A form's values follow `allowParams`, and would get round it as a body.
    if (isForm(headers['content-type'])) {
      const text = headers['content-encoding'] ? '' : this.requestTap.text;
      section.form =
        isParsed && !text ? this.#urls.list(Object.entries(parsedBody)) : this.#urls.query(text);
    } else if (isParsed && /^multipart\//i.test(headers['content-type'] ?? '')) {
      section.form = this.#urls.list(Object.entries(parsedBody));
    } else {
      const isRaw = !isParsed || ArrayBuffer.isView(parsedBody);
      const body = isRaw
        ? this.requestTap.content(headers['content-type'], headers['content-encoding'])
        : parsedBody;
      section.body = bodyText(body, this.#policy);
    }
    return section;
  }

  response(aborted: boolean): ResponseSection {
    const response = this.#response;
    const section: ResponseSection = {};
    // `headersSent` is true as soon as they are fixed, even if they never leave.
    const wasSent = Reflect.get(response, '_headerSent') ?? response.headersSent;
    if (wasSent) section.status = Reflect.get(response, 'statusCode');
    const location = response.getHeader('location');
    if (location !== undefined)
      section.location = sanitiseUrl(String(location)).replace(/^[^?#]+/, (base) =>
        this.safePath(base),
      );
    if (aborted) section.aborted = true;
    const body = this.#responseTap?.content(
      response.getHeader('content-type'),
      response.getHeader('content-encoding'),
    );
    // The body of a redirect repeats its URL.
    if (body !== undefined && location === undefined) section.body = bodyText(body, this.#policy);
    return section;
  }

  /** For an error's message, which may quote the request's URL. */
  readonly scrub = (text: string): string => {
    const query = this.#query && `?${this.#query}`;
    const safePath = this.safePath();
    let safe = query ? text.replaceAll(query, () => sanitiseUrl(query)) : text;
    if (safePath !== this.path) safe = safe.replaceAll(this.path, () => safePath);
    const hidden = this.#urls.hiddenValues(this.seenParams).filter((value) => value.length > 3);
    return hidden.reduce((masked, value) => masked.replaceAll(value, MASK), safe);
  };

  safePath(path = this.path): string {
    return maskPath(path, this.#urls.hiddenValues(this.seenParams), this.hasNoRoute);
  }
}
