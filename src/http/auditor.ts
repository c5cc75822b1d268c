import { onProcess } from '../io/process-events.js';
import { INTERNALS, type LoggerInternals } from '../processor/logger.js';
import { invalidOption } from '../options.js';
import { clientAddressFinder } from './client-address.js';
import { Exchange, type Middleware } from './exchange.js';
import type { Framework } from './framework.js';
import { InFlight } from './in-flight.js';
import { attach } from './lookup.js';
import { type AuditRequestsOptions, checkRequestOptions } from './options.js';
import type { Transport } from './transport.js';
import { UrlRedactor } from './urls.js';

/** Starts the records of one middleware's requests. Every adapter has one. */
export class RequestAuditor {
  readonly #middleware: Middleware;

  constructor(owner: string, logger: unknown, options: AuditRequestsOptions<never>) {
    const internals = (logger as { [INTERNALS]?: LoggerInternals } | undefined)?.[INTERNALS];
    if (!internals)
      throw invalidOption(`${owner} needs a logger`, 'Pass one from processor.getLogger().');
    checkRequestOptions(owner, options);
    this.#middleware = {
      ...internals,
      options: { ...options },
      ignoredPaths: options.ignorePaths ?? ['/healthz'],
      urls: new UrlRedactor(options.allowParams ?? [], internals.recorder.policy),
      clientAddress: clientAddressFinder(options),
      inFlight: (inFlight ??= untilProcessEnds()),
    };
  }

  /** `holder` is the object by which `exchangeOf` will find it. */
  begin(holder: object, transport: Transport, framework: Framework): Exchange {
    const exchange = new Exchange(this.#middleware, transport, framework);
    attach(holder, exchange);
    transport.watch(exchange);
    exchange.writeArrival();
    return exchange;
  }

  /** Writes the requests that are still in flight. */
  close(): void {
    for (const exchange of this.#middleware.inFlight.list()) {
      if (exchange.middleware === this.#middleware) exchange.end('aborted');
    }
  }
}

/** One for the process, so that its listeners keep no middleware or processor alive. */
let inFlight: InFlight<Exchange> | undefined;

function untilProcessEnds(): InFlight<Exchange> {
  const exchanges = new InFlight<Exchange>();
  // A monitor only looks: the process still dies as it would have.
  onProcess('uncaughtExceptionMonitor', (error) => {
    for (const exchange of exchanges.list()) if (exchange.isCurrent) exchange.noteError(error);
  });
  onProcess('exit', () => {
    for (const exchange of exchanges.list()) exchange.end('aborted');
  });
  return exchanges;
}
