// The stock OTLP/HTTP exporters retry on timers that keep the process alive, cannot be cancelled,
// hide most of the answer, and take no finished body. No option changes that, so this file, alone,
// reaches into them. It checks what it finds, and any other exporter is used as it is.
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { messageOf } from '../errors.js';
import { OPEN_MAP } from '../io/byte-codes.js';
import { after, cancel } from '../io/timers.js';
import type { Packed } from './records.js';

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
export type Done = Parameters<Stock['export']>[1];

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

/** Calls an exporter. A stock HTTP one tries only once, on a socket that does not keep the process alive. */
export class ExporterDriver {
  /** The URL or gRPC address of a stock exporter of any version. */
  readonly endpoint: string | undefined;
  readonly concurrency: number = 1;
  readonly exporter: Stock;
  /** Only if its insides are as this file expects. */
  readonly #transport: Transport | undefined;
  readonly #isJson: boolean = false;
  #agent: Promise<unknown> | undefined;
  #connectMillis = FIRST_CONNECT_MILLIS;

  constructor(exporter: Stock) {
    this.exporter = exporter;
    const { _transport: outer, _serializer, _promiseQueue } = exporter._delegate ?? {};
    const { url, address, agentFactory } = (outer?._transport ?? outer)?._parameters ?? {};
    this.endpoint = url ?? (address && `grpc://${address}`);
    // Up to 0.203 they have `_loadUtils` too, with another meaning, and no `agentFactory`.
    if (!outer?._transport?._loadUtils || !agentFactory || !url) return;
    this.#transport = outer._transport;
    this.concurrency = _promiseQueue?._concurrencyLimit ?? 1;
    this.#isJson = _serializer?.serializeRequest?.([])?.[0] === OPEN_MAP;
  }

  /** Whether it sends JSON, with no code before it that may want the records. */
  get takesJsonBody(): boolean {
    if (!this.#isJson) return false;
    const base = Object.getPrototypeOf(Object.getPrototypeOf(this.exporter));
    return base?.constructor.name === 'OTLPExporterBase' && this.exporter.export === base.export;
  }

  /** Sends `body` if there is one. The exporter is unchanged afterwards, so others may share it. */
  export({ records, body }: Packed, observed: Observed, done: Done): void {
    if (!this.#transport) return this.exporter.export(records, done);
    const delegate = this.exporter._delegate as Delegate;
    const handleResponse = (answer?: Observed): unknown =>
      (observed.partialSuccess = answer?.partialSuccess);
    this.exporter._delegate = variantOf(delegate, {
      _transport: variantOf(this.#transport, { _loadUtils: () => this.#connection(observed) }),
      _serializer: variantOf(delegate._serializer, body && { serializeRequest: () => body }),
      _responseHandler: { handleResponse },
    });
    try {
      this.exporter.export(records, done);
    } finally {
      this.exporter._delegate = delegate;
    }
  }

  /** The stock way to get these uses `import()`, which Jest's default settings do not allow. */
  async #connection(observed: Observed): Promise<object> {
    const { protocol } = new URL(this.endpoint as string);
    const client = protocol === 'http:' ? http : https;
    this.#agent ??= Promise.resolve(protocol)
      .then(this.#transport?._parameters?.agentFactory)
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
      const most = this.exporter._delegate?._timeout ?? 10_000;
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
