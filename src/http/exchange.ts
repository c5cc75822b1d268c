import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SpanContext } from '@opentelemetry/api';
import { AuditError } from '../errors.js';
import type { LoggerInternals } from '../processor/logger.js';
import { type CheckedEvent, checkEvent, mergeEvents } from '../record/event.js';
import { HTTP_ACTION, HTTP_ENTITY } from '../record/request-sections.js';
import type { Entry } from '../record/stamp.js';
import type { Actor } from '../record/types.js';
import { type Inheritance } from '../processor/recorder.js';
import { activeSpanContext } from '../sdk/globals.js';
import { arrivalOf } from './arrival.js';
import type { ClientAddress } from './client-address.js';
import { Description } from './describe.js';
import type { AuditRequestsOptions } from './options.js';
import type { RequestAudit, RequestDetails } from './request-audit.js';
import { finishSections, mergeSections } from './sections.js';
import { paramsOf, type UrlRedactor } from './urls.js';

/** What the requests of one middleware share. */
export interface Site extends LoggerInternals {
  options: AuditRequestsOptions<never>;
  urls: UrlRedactor;
  clientAddress: ClientAddress;
}

/** What differs between frameworks. */
export interface Framework {
  /** The framework's own request, with any parsed `body`. */
  request: object;
  /** Whether a route will match, if that is known before any has run. Fills the description. */
  findRoute?(description: Description): boolean;
  /** Called before we answer in the framework's place. */
  takeOver?(): void;
}

/** One request and its record. Events logged while it is handled inherit from it. */
export class Exchange implements RequestAudit, Inheritance {
  readonly id = randomUUID();
  readonly parent: Inheritance | undefined;
  readonly description: Description;
  /** The request is with a handler that was mounted at its path, which is as good as a route. */
  isAtMount = false;
  readonly #site: Site;
  readonly #response: ServerResponse;
  readonly #framework: Framework;
  readonly #client: Actor;
  readonly #spanContext: SpanContext | undefined = activeSpanContext();
  readonly #startedAt = performance.now();
  /** What handlers have added. */
  #details: CheckedEvent | undefined;
  #error: unknown;
  #ended: 'finished' | 'aborted' | undefined;
  #arrivalIsDue: boolean;
  #askingActor = false;
  /** The callback's last answer that named someone, for a request that logs its user out. */
  #lastKnown: CheckedEvent | undefined;
  /** What middleware has put around the handlers with `withContext`. */
  #innermost: Inheritance | undefined;

  constructor(
    site: Site,
    request: IncomingMessage,
    response: ServerResponse,
    framework: Framework,
  ) {
    this.#site = site;
    this.#response = response;
    this.#framework = framework;
    this.#arrivalIsDue = site.options.logArrival ?? false;
    const outer = site.recorder.inheritance.getStore();
    // A reused socket can carry an earlier request's context, whose actor is not this one's.
    this.parent = exchangeOf(outer) ? undefined : outer;
    const arrival = arrivalOf(request);
    this.description = new Description(
      arrival,
      response,
      site.urls,
      site.recorder.policy,
      site.options.logBodies ?? false,
    );
    const { headers, address } = arrival;
    this.#client = { ip: site.clientAddress(address, headers) };
    if (headers['x-forwarded-for'])
      this.#client['X-Forwarded-For'] = String(headers['x-forwarded-for']);
    if (headers['user-agent']) this.#client.userAgent = headers['user-agent'];
  }

  /** The actor and the correlation, as they are known now. */
  get fields(): CheckedEvent {
    const known = this.#askActor();
    const details = this.#details;
    const actor =
      known?.actor || details?.actor
        ? { ...this.#client, ...known?.actor, ...details?.actor }
        : this.#client;
    const correlation = details?.correlation
      ? { ...details.correlation, requestId: this.id }
      : { requestId: this.id };
    return { actor, correlation, misfits: known?.misfits, problems: known?.problems };
  }

  set(details: RequestDetails): void {
    const more = checkEvent(details, { complete: false });
    // Copied now, since the handler is about to change it.
    if (more.before !== undefined) more.before = this.#site.recorder.snapshot(more.before);
    const context = mergeSections(
      (this.#details?.context ?? {}) as Record<string, unknown>,
      more.context,
    );
    this.#details = { ...mergeEvents(this.#details ?? {}, more), context };
    // A client must not be able to hide what a handler does by hanging up first.
    if (this.#ended) this.#write('completion', { amended: true });
  }

  deny(reason: string | Error, details?: RequestDetails): void {
    const error = typeof reason === 'string' ? { name: 'Forbidden', message: reason } : reason;
    this.set({ ...details, outcome: 'failure', error });
    this.#framework.takeOver?.();
    const response = this.#response;
    if (response.headersSent) return void response.destroy();
    for (const name of response.getHeaderNames()) {
      if (/^(?:content-(?!security)|location$|etag$|set-cookie$)/.test(name))
        response.removeHeader(name);
    }
    response
      .writeHead(403, { 'content-type': 'text/plain; charset=utf-8', 'content-length': 9 })
      .end('Forbidden');
  }

  /** Runs `fn` so that what it logs belongs to this request. */
  enter<Result>(fn: () => Result): Result {
    const { inheritance } = this.#site.recorder;
    let level = inheritance.getStore();
    while (level && level !== this) level = level.parent;
    return level ? fn() : inheritance.run(this, fn);
  }

  /** As `enter`, for each middleware or handler, by when the one before may have found the actor. */
  enterHandler<Result>(handler: () => Result): Result {
    this.#askActor({ early: true });
    return this.enter(() => {
      this.#innermost = this.#site.recorder.inheritance.getStore();
      return handler();
    });
  }

  /** The first error is the cause; later ones come from handling it. */
  noteError(error: unknown): void {
    this.#error ??= error;
  }

  /** Writes the arrival record, if one is wanted and not yet written. */
  arrive(): void {
    if (!this.#arrivalIsDue || this.#isIgnored()) return;
    if (this.findRoute() === false && !this.#site.options.logUnmatched && !this.#ended) return;
    this.#arrivalIsDue = false;
    this.#write('initiation');
  }

  /** Only the first call counts. */
  end(how: 'finished' | 'aborted'): void {
    if (this.#ended) return;
    this.#ended = how;
    if (this.#isIgnored()) return;
    const isUnmatched =
      !this.findRoute() && this.#response.statusCode === 404 && !this.#details && !this.isAtMount;
    if (isUnmatched && !this.#site.options.logUnmatched) return;
    this.arrive();
    this.#write('completion');
  }

  #isIgnored(): boolean {
    return (this.#site.options.ignorePaths ?? ['/healthz']).includes(this.description.path);
  }

  /** Whether the request has a route, or `undefined` where there is no way to know. */
  findRoute(): boolean | undefined {
    const { description } = this;
    if (description.route !== undefined) return true;
    const { routes } = this.#site.options;
    const fits = (route: string): boolean => {
      const params = paramsOf(route, description.path);
      if (params) description.setRoute(route, params);
      return params !== undefined;
    };
    const byRouter = this.#framework.findRoute?.(description);
    const found = byRouter || (routes ? routes.some(fits) : byRouter);
    description.hasNoRoute = found === false;
    return found;
  }

  #write(stage: 'initiation' | 'completion', extra?: object): void {
    const { recorder, scope } = this.#site;
    const { description } = this;
    const { request } = this.#framework;
    const own: Record<string, unknown> = {
      request: description.request(Reflect.get(request, 'method'), Reflect.get(request, 'body')),
    };
    const entry: Entry = {
      action: HTTP_ACTION,
      entity: HTTP_ENTITY,
      stage,
      scrub: description.scrub,
    };
    if (stage === 'completion') {
      const aborted = this.#ended === 'aborted';
      own.response = description.response(aborted);
      entry.error = this.#details?.error ?? this.#error;
      entry.durationMillis = Math.round(performance.now() - this.#startedAt);
      // A refusal counts once its status is fixed, even if the client left before it was sent.
      const isRefused =
        Reflect.get(this.#response, 'statusCode') >= 400 && this.#response.headersSent;
      const failed = entry.error !== undefined || isRefused;
      entry.outcome = failed ? 'failure' : aborted ? 'unknown' : 'success';
      if (this.#details) Object.assign(entry, this.#details);
      // `before` alone means a deletion, which a request that failed has not made.
      if (entry.outcome !== 'success' && entry.after === undefined) entry.before = undefined;
    }
    // What was observed comes first and last: a handler can neither crowd it out nor replace it.
    entry.context = entry.context
      ? finishSections(mergeSections({ ...own, ...entry.context }, { ...own, ...extra }))
      : own;
    recorder.inherit(entry, this.#innermost ?? this);
    if (entry.correlation?.requestId !== this.id)
      entry.correlation = { ...entry.correlation, requestId: this.id };
    const record = recorder.record(entry, scope, this.#spanContext);
    if (record) recorder.trail.append(record);
  }

  /** Asked `early`, the callback may well fail for want of a user. */
  #askActor({ early = false } = {}): CheckedEvent | undefined {
    const { actor } = this.#site.options;
    if (!actor || this.#askingActor) return undefined;
    // The callback, or `onError` after it, may log, which asks for the actor again.
    this.#askingActor = true;
    try {
      const known = checkEvent(
        { actor: actor(this.#framework.request as never) },
        { complete: false },
      );
      if (known.actor?.actorUID !== undefined) this.#lastKnown = known;
      return this.#lastKnown ?? known;
    } catch (error) {
      if (early || this.#lastKnown) return this.#lastKnown;
      const remedy = 'The record is written without it. Make it safe for requests with no user.';
      this.#site.recorder.report(
        new AuditError('CALLBACK_FAILED', 'Option "actor" threw', remedy, error),
      );
      return undefined;
    } finally {
      this.#askingActor = false;
    }
  }
}

export function exchangeOf(inheritance: Inheritance | undefined): Exchange | undefined {
  return !inheritance || inheritance instanceof Exchange
    ? inheritance
    : exchangeOf(inheritance.parent);
}
