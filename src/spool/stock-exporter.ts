import type { ClientRequest, IncomingMessage } from 'node:http';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import type { LogRecordExporter } from '@opentelemetry/sdk-logs';

// The stock OTLP/HTTP exporters retry on timers that keep the process alive, cannot be cancelled,
// tell only `diag` about a partial success, and take no finished body. No option changes that, so this
// file, alone, reaches into them. It checks what it finds, and any other exporter is used as it is.

const CONNECT_MILLIS = 3_000;

type Request = (...args: unknown[]) => ClientRequest;

interface HttpTransport {
  send(data: unknown, timeoutMillis: number): Promise<{ retryInMillis?: number }>;
  _loadUtils(): Promise<{ agent: unknown; request: Request }>;
}

interface Delegate {
  _transport?: { _transport?: HttpTransport };
  _responseHandler?: object;
  _serializer?: { serializeRequest?: () => Uint8Array };
}

/** What the stock exporter saw during one export and does not pass on. */
export interface Observed {
  request?: ClientRequest;
  status?: number | undefined;
  retryAfterMillis?: number | undefined;
  partialSuccess?: { rejectedLogRecords?: number | string; errorMessage?: string };
}

/** Whether this is the stock OTLP/JSON exporter, with no code before it that may want the records. */
export function takesJsonBody(exporter: LogRecordExporter): boolean {
  const delegate = (exporter as { _delegate?: Delegate })._delegate;
  return (
    Object.getPrototypeOf(exporter) === OTLPLogExporter.prototype &&
    exporter.export === Object.getPrototypeOf(OTLPLogExporter.prototype).export &&
    transportOf(delegate) !== undefined &&
    typeof delegate?._serializer?.serializeRequest === 'function'
  );
}

/**
 * Runs `callExport` so that a stock exporter makes one attempt, on a socket that does not keep the
 * process alive, and with `body` if there is one. It is unchanged afterwards, so others may share it.
 */
export function exportOnce(
  exporter: LogRecordExporter,
  { observed, body }: { observed: Observed; body: Buffer | undefined },
  callExport: () => void,
): void {
  const stock = exporter as { _delegate?: Delegate };
  const delegate = stock._delegate;
  const transport = transportOf(delegate);
  if (!delegate || !transport) return callExport();

  const watched = variantOf(transport, {
    async _loadUtils() {
      const { agent, request } = await transport._loadUtils();
      return { agent, request: (...args) => watch(request(...args), observed) };
    },
    async send(data, timeoutMillis) {
      const response = await transport.send.call(this, data, timeoutMillis);
      observed.retryAfterMillis = response.retryInMillis;
      return response;
    },
  });
  stock._delegate = variantOf(delegate, {
    _transport: watched as Delegate['_transport'],
    _serializer: body
      ? variantOf(delegate._serializer ?? {}, { serializeRequest: () => body })
      : delegate._serializer,
    _responseHandler: {
      handleResponse: (response?: Observed) => (observed.partialSuccess = response?.partialSuccess),
    },
  });
  try {
    callExport();
  } finally {
    stock._delegate = delegate;
  }
}

function transportOf(delegate: Delegate | undefined): HttpTransport | undefined {
  const transport = delegate?._transport?._transport;
  return typeof transport?._loadUtils === 'function' ? transport : undefined;
}

function variantOf<Original extends object>(
  original: Original,
  changes: Partial<Original>,
): Original {
  return Object.assign(Object.create(original), changes);
}

function watch(request: ClientRequest, observed: Observed): ClientRequest {
  observed.request = request;
  request.once('response', (response: IncomingMessage) => (observed.status = response.statusCode));
  return request.once('socket', (socket) => {
    socket.unref();
    if (!socket.connecting) return;
    // An attempt to connect holds the process whatever `unref` says, and has no timeout of its own.
    const giveUp = (): unknown =>
      request.destroy(new Error(`No connection within ${CONNECT_MILLIS} ms`));
    const timer = setTimeout(giveUp, CONNECT_MILLIS).unref();
    socket.once('connect', () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
  });
}
