import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { onProcess } from '../io/process-events.js';
import { INTERNALS, type LoggerInternals } from '../processor/logger.js';
import { invalidOption } from '../options.js';
import { clientAddressFinder } from './client-address.js';
import { Exchange, exchangeOf, type Framework, type Site } from './exchange.js';
import { InFlight } from './in-flight.js';
import { type AuditRequestsOptions, checkRequestOptions } from './options.js';
import { EXCHANGE } from './request-audit.js';
import { UrlRedactor } from './urls.js';

/** Follows requests from arrival to their end, whichever end that is. Every adapter uses it. */
export class RequestAuditor {
  readonly #site: Site;
  readonly #inFlight = new InFlight<Exchange>();
  readonly #stopListening: (() => void)[];

  constructor(owner: string, logger: unknown, options: AuditRequestsOptions<never>) {
    const internals = (logger as { [INTERNALS]?: LoggerInternals } | undefined)?.[INTERNALS];
    if (!internals)
      throw invalidOption(`${owner} needs a logger`, 'Pass one from processor.getLogger().');
    checkRequestOptions(owner, options);
    const { recorder } = internals;
    this.#site = {
      ...internals,
      options: { ...options },
      urls: new UrlRedactor(options.allowParams ?? [], recorder.policy),
      clientAddress: clientAddressFinder(options),
    };
    this.#stopListening = [
      // A monitor only looks: the process still dies as it would have.
      onProcess('uncaughtExceptionMonitor', (error) =>
        exchangeOf(recorder.inheritance.getStore())?.noteError(error),
      ),
      onProcess('exit', () => this.close()),
    ];
  }

  /** A request that is audited already keeps its record. */
  begin(request: IncomingMessage, response: ServerResponse, framework: Framework): Exchange {
    const existing = Reflect.get(request, EXCHANGE) as Exchange | undefined;
    if (existing) return existing;
    const exchange = new Exchange(this.#site, request, response, framework);
    (request as { [EXCHANGE]?: Exchange })[EXCHANGE] = exchange;
    if (!Reflect.get(response, 'headersSent')) response.setHeader('Audit-ID', exchange.id);
    bindEvents(request, exchange);
    this.#watchForEnd(request, response, exchange);
    exchange.arrive();
    return exchange;
  }

  /** Writes the requests that are still in flight. */
  close(): void {
    for (const exchange of this.#inFlight.list()) exchange.end('aborted');
    for (const stop of this.#stopListening) stop();
  }

  #watchForEnd(request: IncomingMessage, response: ServerResponse, exchange: Exchange): void {
    const socket = Reflect.get(request, 'socket');
    const forget = this.#inFlight.add(exchange);
    const end = (how: 'finished' | 'aborted'): void => {
      forget();
      if (isQueued) socket.off('close', abort);
      exchange.end(how);
    };
    const abort = (): void => end('aborted');
    // Node also says "finish" for a response that it gave up on when the socket closed.
    response.on('finish', () => end(socket.destroyed ? 'aborted' : 'finished'));
    response.on('close', abort);
    // Before a body parser hears of it and sets a status that nobody will get.
    request.on('aborted', () => socket.destroyed && abort());
    // A pipelined response that still waits for the socket hears nothing when that closes.
    const isQueued = !Reflect.get(response, 'socket');
    if (isQueued) socket.setMaxListeners(0).on('close', abort);
    if (socket.destroyed) setImmediate(abort);
  }
}

/** Body parsers continue from the request's events, which come from the socket's context. */
function bindEvents(request: EventEmitter, exchange: Exchange): void {
  const emit = Reflect.get(request, 'emit');
  const tap = exchange.description.requestTap;
  request.emit = (...args) => {
    if (args[0] === 'data') tap?.add(args[1]);
    return exchange.enter(() => emit.apply(request, args));
  };
}
