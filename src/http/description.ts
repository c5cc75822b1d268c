import { isObject } from '../options.js';
import type { Policy } from '../record/policy.js';
import type { RequestSection, ResponseSection } from '../record/request-sections.js';
import { type Bodies, BodyTap, bodyText, isForm } from './bodies.js';
import { Routing } from './routing.js';
import type { Transport } from './transport.js';
import { sanitiseUrl, type UrlRedactor } from './urls.js';

/** The `request` and `response` sections of one exchange, with nothing secret in them. */
export class Description {
  readonly routing: Routing;
  readonly bodies: Bodies;
  readonly #transport: Transport;
  readonly #urls: UrlRedactor;
  readonly #policy: Policy;

  constructor(transport: Transport, urls: UrlRedactor, policy: Policy, logBodies: boolean) {
    this.#transport = transport;
    this.#urls = urls;
    this.#policy = policy;
    this.routing = new Routing(transport, urls);
    const hasForm = isForm(transport.arrival.headers['content-type']);
    this.bodies = {
      request: logBodies || hasForm ? new BodyTap() : undefined,
      response: logBodies ? new BodyTap() : undefined,
    };
  }

  /** `parsed` is what a body parser made of the body, if one ran. */
  request(parsed: unknown): RequestSection {
    const { httpVersion, host, headers, connection } = this.#transport.arrival;
    const { path, route, params, query } = this.routing;
    const section: RequestSection = {
      method: this.#transport.method,
      path: this.routing.mask(path),
      route,
      protocol: httpVersion && `HTTP/${httpVersion}`,
      host,
      peer: connection.peer,
    };
    if (connection.serverName) section.serverName = connection.serverName;
    for (const name in params) (section.params ??= {})[name] = this.#urls.value(name, params[name]);
    if (query) section.query = this.#urls.query(query);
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
        this.routing.mask(base),
      );
    if (aborted) section.aborted = true;
    const body = this.bodies.response?.content(
      transport.header('content-type'),
      transport.header('content-encoding'),
      this.routing.scrubber(),
    );
    // The body of a redirect repeats its URL.
    if (body !== undefined && location === undefined) section.body = bodyText(body, this.#policy);
    return section;
  }
}
