import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import type { SpanContext } from '@opentelemetry/api';
import { AuditError } from '../errors.js';
import type { LoggerInternals } from '../processor/logger.js';
import { RequestContext, requestIn } from '../processor/request-context.js';
import {
  type CheckedEvent,
  checkEvent,
  mergeActors,
  mergeEvents,
  withoutChanges,
} from '../record/event.js';
import { HTTP_ACTION, HTTP_ENTITY } from '../record/request-sections.js';
import type { Entry } from '../record/stamp.js';
import type { Actor, AuditEvent } from '../record/types.js';
import { ActorOption } from './actor-option.js';
import type { Bodies } from './bodies.js';
import type { ClientAddress } from './client-address.js';
import { finishSections, mergeSections } from './context-sections.js';
import { Description } from './description.js';
import type { Framework } from './framework.js';
import type { InFlight } from './in-flight.js';
import type { AuditRequestsOptions } from './options.js';
import type { RequestAudit, RequestDetails } from './request-audit.js';
import type { Routing } from './routing.js';
import type { Ending, Transport, Watcher } from './transport.js';
import type { UrlRedactor } from './urls.js';

/** What the requests of one middleware share. */
export interface Middleware extends LoggerInternals {
  options: AuditRequestsOptions<never>;
  ignoredPaths: readonly string[];
  urls: UrlRedactor;
  clientAddress: ClientAddress;
  inFlight: InFlight<Exchange>;
}

/** One request and its record. Events logged while it is handled inherit from it. */
export class Exchange implements RequestAudit<unknown>, Watcher {
  readonly id = randomUUID();
  readonly middleware: Middleware;
  framework: Framework;
  /** The request is with a handler that was meant for it, which is as good as a route. */
  isWithHandler = false;
  isDenied = false;
  readonly #transport: Transport;
  readonly #description: Description;
  readonly #context: RequestContext;
  readonly #client: Actor;
  readonly #actorOption: ActorOption | undefined;
  readonly #spanContext: SpanContext | undefined;
  readonly #startedAt = performance.now();
  readonly #leaveFlight: () => void;
  /** What handlers have added. */
  #details: CheckedEvent | undefined;
  /** A handler that knew of the failure has said what it changed all the same. */
  #changedDespiteFailure = false;
  #error: unknown;
  #ended: Ending | undefined;
  #arrivalIsDue: boolean;

  constructor(middleware: Middleware, transport: Transport, framework: Framework) {
    const { options, recorder } = middleware;
    this.middleware = middleware;
    this.framework = framework;
    this.#transport = transport;
    this.#spanContext = recorder.activeSpanContext();
    this.#arrivalIsDue = options.logArrival ?? false;
    this.#context = new RequestContext(recorder.inheritance, this);
    this.#description = new Description(
      transport,
      middleware.urls,
      recorder.policy,
      !!options.logBodies,
    );
    const { headers, connection } = transport.arrival;
    this.#client = { ip: middleware.clientAddress(connection.address, headers) };
    if (headers['x-forwarded-for'])
      this.#client['X-Forwarded-For'] = String(headers['x-forwarded-for']);
    if (headers['user-agent']) this.#client.userAgent = headers['user-agent'];
    this.#actorOption = options.actor && new ActorOption(options.actor, recorder.report);
    this.#leaveFlight = middleware.inFlight.add(this);
  }

  get routing(): Routing {
    return this.#description.routing;
  }

  get bodies(): Bodies {
    return this.#description.bodies;
  }

  /** The actor, the tenant and the correlation, as they are known now. */
  get fields(): CheckedEvent {
    const known = this.#actorOption?.ask(this.framework.request);
    const details = this.#details;
    return {
      actor: mergeActors(mergeActors(this.#client, known?.actor), details?.actor),
      tenantId: details?.tenantId,
      correlation: details?.correlation
        ? { ...details.correlation, requestId: this.id }
        : { requestId: this.id },
      misfits: known?.misfits,
      problems: known?.problems,
    };
  }

  get hasEnded(): boolean {
    return this.#ended !== undefined;
  }

  /** Whether the code that is running was started by this request. */
  get isCurrent(): boolean {
    return requestIn(this.middleware.recorder.inheritance.getStore()) === this.#context;
  }

  set(details: RequestDetails): void {
    const more = checkEvent(details, { complete: false });
    // Copied now, since the handler is about to change it.
    if (more.before !== undefined) more.before = this.middleware.recorder.snapshot(more.before);
    const context = mergeSections(
      (this.#details?.context ?? {}) as Record<string, unknown>,
      more.context,
    );
    this.#details = { ...mergeEvents(this.#details ?? {}, more), context };
    if (more.after !== undefined) this.#changedDespiteFailure = isFailure(this.#outcome());
    // A client must not be able to hide what a handler does by hanging up first.
    if (this.#ended) this.#write('completion', { amended: true });
  }

  deny(reason: string | Error, details?: RequestDetails): unknown {
    const error = typeof reason === 'string' ? { name: 'Forbidden', message: reason } : reason;
    this.isDenied = true;
    this.set({ ...details, reason: details?.reason ?? error?.message, outcome: 'denied', error });
    return this.framework.deny();
  }

  log(event: AuditEvent): string | undefined {
    const spanContext = this.#spanContext;
    return this.middleware.logFrom(
      this.#context.innermost,
      spanContext,
      event,
      Exchange.prototype.log,
    );
  }

  /** Runs `fn` so that what it logs belongs to this request. */
  enter<Result>(fn: () => Result): Result {
    return this.#context.enter(fn);
  }

  /**
   * As `enter`, for each middleware or handler, by when the one before may have found the actor.
   * `next` is the function by which it goes on.
   */
  enterHandler<Result>(handler: () => Result, next?: unknown): Result {
    this.#actorOption?.ask(this.framework.request, { early: true });
    return this.#context.enterHandler(handler, next);
  }

  /** As `enterHandler`, and notes what the handler throws or rejects with, which is passed on. */
  runHandler<Result>(handler: () => Result, next?: unknown): Result {
    const failed = (error: unknown): never => {
      this.noteError(error);
      throw error;
    };
    try {
      const result = this.enterHandler(handler, next);
      return types.isPromise(result) ? (result.catch(failed) as Result) : result;
    } catch (error) {
      return failed(error);
    }
  }

  /** The first error is the cause; later ones come from handling it. */
  noteError(error: unknown): void {
    this.#error ??= error;
  }

  /** Writes the arrival record, if one is wanted and not yet written. */
  writeArrival(): void {
    if (!this.#arrivalIsDue || this.#isIgnored()) return;
    if (this.findRoute() === false && !this.middleware.options.logUnmatched && !this.#ended) return;
    this.#arrivalIsDue = false;
    this.#write('initiation');
  }

  /** Only the first call counts. */
  end(how: Ending): void {
    if (this.#ended) return;
    this.#ended = how;
    this.#context.hasEnded = true;
    this.#leaveFlight();
    if (this.#isIgnored()) return;
    const isUnmatched =
      !this.findRoute() && this.#transport.status === 404 && !this.#details && !this.isWithHandler;
    if (isUnmatched && !this.middleware.options.logUnmatched) return;
    this.writeArrival();
    this.#write('completion');
  }

  /** Whether the request has a route, or `undefined` where there is no way to know. */
  findRoute(): boolean | undefined {
    const { routing } = this;
    if (routing.hasExactRoute) return true;
    const { routes } = this.middleware.options;
    const byRouter = this.#askRouter();
    const byOption = routes && !routing.hasExactRoute ? routing.tryPatterns(routes) : undefined;
    const found = routing.route !== undefined || byRouter || (byOption ?? byRouter);
    routing.hasNoRoute = found === false;
    return found;
  }

  #isIgnored(): boolean {
    return this.middleware.ignoredPaths.includes(this.routing.path);
  }

  #outcome(): NonNullable<Entry['outcome']> {
    if (this.isDenied) return 'denied';
    if (this.#details?.outcome) return this.#details.outcome;
    // A refusal counts once its status is fixed, even if the client left before it was sent.
    const isRefused = (this.#transport.status ?? 0) >= 400;
    if (isRefused || (this.#details?.error ?? this.#error) !== undefined) return 'failure';
    return this.#ended === 'aborted' ? 'unknown' : 'success';
  }

  #write(stage: 'initiation' | 'completion', extra?: object): void {
    const { recorder, scope } = this.middleware;
    const description = this.#description;
    const own: Record<string, unknown> = {
      request: description.request(this.bodies.request && this.#askParser()),
    };
    let entry: Entry = { action: HTTP_ACTION, entity: HTTP_ENTITY, stage };
    if (stage === 'completion') {
      own.response = description.response(this.#ended === 'aborted');
      entry = this.#complete(entry);
    }
    // What was observed comes first and last: a handler can neither crowd it out nor replace it.
    entry.context = entry.context
      ? finishSections(mergeSections({ ...own, ...entry.context }, { ...own, ...extra }))
      : own;
    recorder.inherit(entry, this.#context.innermost);
    if (entry.correlation?.requestId !== this.id)
      entry.correlation = { ...entry.correlation, requestId: this.id };
    const record = recorder.record(entry, scope, this.#spanContext);
    if (record) recorder.trail.append(record);
  }

  #complete(entry: Entry): Entry {
    entry.error = this.#error;
    entry.durationMillis = Math.round(performance.now() - this.#startedAt);
    if (this.#details) Object.assign(entry, this.#details);
    const outcome = (entry.outcome = this.#outcome());
    if (entry.error !== undefined) entry.scrub = this.routing.scrubber();
    if (entry.reason !== undefined)
      entry.reason = (entry.scrub ?? this.routing.scrubber())(entry.reason);
    // `before` alone means a deletion, which only a request that succeeded is known to have made.
    const hasChanged =
      outcome === 'success' ||
      (entry.after !== undefined && (!isFailure(outcome) || this.#changedDespiteFailure));
    return hasChanged ? entry : withoutChanges(entry);
  }

  #askRouter(): boolean | undefined {
    try {
      return this.framework.findRoute?.(this.routing);
    } catch (error) {
      // So that even a 404 is recorded, and the router is not asked again.
      this.isWithHandler = true;
      this.framework.findRoute = () => false;
      this.#reportUnread('route', error);
      return false;
    }
  }

  #askParser(): unknown {
    try {
      return this.framework.parsedBody?.();
    } catch (error) {
      return this.#reportUnread('parsed body', error);
    }
  }

  #reportUnread(what: string, cause: unknown): void {
    const problem = `The ${what} of a request could not be read from its framework`;
    const remedy = 'The record is written without it. Check that this version is supported.';
    this.middleware.recorder.report(new AuditError('CALLBACK_FAILED', problem, remedy, cause));
  }
}

const isFailure = (outcome: string): boolean => outcome === 'failure' || outcome === 'denied';
