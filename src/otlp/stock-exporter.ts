// The stock OTLP/HTTP exporters retry on timers that keep the process alive, cannot be cancelled,
// hide most of the answer, and take no finished body. No option changes that, so this file, alone,
// reaches into them. It checks what it finds, and any other exporter is used as it is.
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { messageOf } from '../errors.js';
import { OPEN_MAP } from '../io/byte-codes.js';
import { after, cancel } from '../io/timers.js';

const FIRST_CONNECT_MILLIS = 3_000;
const MAX_ANSWER_BYTES = 4096;

interface Transport {
  _transport?: Transport;
  _parameters?: { url?: string; address?: string; agentFactory?(protocol: string): unknown };
  _loadUtils?: unknown;
}

interface Delegate {
  _transport?: Transport;
  _serializer?: { serializeRequest?(records: []): Uint8Array | undefined };
  _promiseQueue?: { _concurrencyLimit?: number };
  _timeout?: number;
}

type Stock = LogRecordExporter & { _delegate?: Delegate };

/** What the stock exporter saw during one export and does not pass on. */
export interface Observed {
  endpoint: string | undefined;
  /** Called once the operating system has the whole request, whose memory is then free. */
  onWritten(): void;
  request?: ClientRequest;
  response?: IncomingMessage;
  /** The start of the response's body. */
  body?: Buffer;
  partialSuccess?: { rejectedLogRecords?: number | string; errorMessage?: string } | undefined;
}

/** The URL or gRPC address of a stock exporter of any version. */
export function endpointOf({ _delegate }: Stock): string | undefined {
  const { url, address } =
    (_delegate?._transport?._transport ?? _delegate?._transport)?._parameters ?? {};
  return url ?? (address && `grpc://${address}`);
}

/** Makes a stock HTTP exporter try once, on a socket that does not keep the process alive. */
export class StockExporter {
  readonly concurrency: number;
  readonly #exporter: Stock;
  readonly #delegate: Delegate;
  readonly #isJson: boolean;
  #agent: Promise<unknown> | undefined;
  #connectMillis = FIRST_CONNECT_MILLIS;

  /** Up to 0.203 they have `_loadUtils` too, with another meaning, and no `agentFactory`. */
  static recognise(exporter: Stock): StockExporter | undefined {
    const { _loadUtils, _parameters } = exporter._delegate?._transport?._transport ?? {};
    const fits = _loadUtils && _parameters?.agentFactory && _parameters.url;
    return fits ? new StockExporter(exporter) : undefined;
  }

  private constructor(exporter: Stock) {
    this.#exporter = exporter;
    this.#delegate = exporter._delegate as Delegate;
    this.concurrency = this.#delegate._promiseQueue?._concurrencyLimit ?? 1;
    this.#isJson = this.#delegate._serializer?.serializeRequest?.([])?.[0] === OPEN_MAP;
  }

  /** Whether it sends JSON, with no code before it that may want the records. */
  get takesJsonBody(): boolean {
    const base = Object.getPrototypeOf(Object.getPrototypeOf(this.#exporter));
    const isStock = base?.constructor.name === 'OTLPExporterBase';
    return this.#isJson && isStock && this.#exporter.export === base.export;
  }

  /** Runs `callExport`, with `body` if there is one. The exporter is unchanged afterwards, so others may share it. */
  exportOnce(observed: Observed, body: Buffer | undefined, callExport: () => void): void {
    const delegate = this.#delegate;
    const transport = delegate._transport?._transport;
    const handleResponse = (answer?: Observed): unknown =>
      (observed.partialSuccess = answer?.partialSuccess);
    this.#exporter._delegate = variantOf(delegate, {
      _transport: variantOf(transport, { _loadUtils: () => this.#connection(transport, observed) }),
      _serializer: variantOf(delegate._serializer, body && { serializeRequest: () => body }),
      _responseHandler: { handleResponse },
    });
    try {
      callExport();
    } finally {
      this.#exporter._delegate = delegate;
    }
  }

  /** The stock way to get these uses `import()`, which Jest's default settings do not allow. */
  async #connection(transport: Transport | undefined, observed: Observed): Promise<object> {
    const { protocol } = new URL(observed.endpoint as string);
    const client = protocol === 'http:' ? http : https;
    this.#agent ??= Promise.resolve(protocol)
      .then(transport?._parameters?.agentFactory)
      .catch((error) => {
        if (/dynamic import|vm-modules|VM API/i.test(messageOf(error)))
          return new client.Agent({ keepAlive: true });
        this.#agent = undefined;
        throw error;
      });
    const request = (...args: Parameters<typeof http.request>): ClientRequest =>
      this.#watch(client.request(...args), observed);
    return { agent: await this.#agent, request };
  }

  #watch(request: ClientRequest, observed: Observed): ClientRequest {
    observed.request = request;
    // Node also says "finish" of a request that it gave up in the middle of a write.
    request.once('finish', () => request.socket?.destroyed === false && observed.onWritten());
    request.once('response', (response) => {
      observed.response = response;
      response.on('data', (data: Buffer) => {
        const { body = Buffer.alloc(0) } = observed;
        observed.body = Buffer.concat([body, data.subarray(0, MAX_ANSWER_BYTES - body.length)]);
      });
    });
    return request.once('socket', (socket) => {
      socket.unref();
      if (!socket.connecting) return;
      // An attempt to connect holds the process whatever `unref` says, and has no timeout of its own.
      // So it starts with a short one, which leaves out the name's look-up and grows if it is too short.
      const most = this.#delegate._timeout ?? 10_000;
      const millis = Math.min(this.#connectMillis, most);
      const giveUp = (): void => {
        this.#connectMillis = 2 * millis;
        request.destroy(new Error('No connection in time'));
      };
      const timers = [after(most, giveUp)];
      socket.once('connectionAttempt', () => timers.push(after(millis, giveUp)));
      for (const event of ['connect', 'close']) socket.once(event, () => timers.forEach(cancel));
    });
  }
}

function variantOf<Original>(original: Original, changes: object | undefined): Original {
  return Object.assign(Object.create(original ?? null), changes);
}
