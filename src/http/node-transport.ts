import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse, ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';
import { nextTurn } from '../io/timers.js';
import type { BodyTap } from './bodies.js';
import { FORBIDDEN_HEADERS, FORBIDDEN_TEXT, isReplaced } from './forbidden.js';
import { type GivenHeaders, headerIn, setAuditId } from './node-head.js';
import { connectionOf, onStatusLine } from './node-socket.js';
import type { Arrival, Transport, Watcher } from './transport.js';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
/** An upgrade has no response. It is answered on its socket. */
export type NodeAnswer = ServerResponse | Http2ServerResponse | Duplex;

const { listenerCount } = EventEmitter.prototype;

/** A request of `node:http` or `node:http2`, followed until the last byte of its answer has left. */
export class NodeTransport implements Transport {
  readonly arrival: Arrival;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse | undefined;
  readonly #socket: Duplex;
  #givenHeaders: GivenHeaders | undefined;
  /** A status that was written straight to the socket. */
  #socketStatus: number | undefined;

  constructor(request: NodeRequest, answer: NodeAnswer) {
    this.#request = request as IncomingMessage;
    const response = 'setHeader' in answer ? (answer as ServerResponse) : undefined;
    this.#response = response;
    // A request that a test tool has made up may have no socket.
    this.#socket = response ? (request.socket ?? response.socket) : (answer as Duplex);
    const { headers } = this.#request;
    this.arrival = {
      target: Reflect.get(request, 'originalUrl') ?? request.url ?? '',
      httpVersion: request.httpVersion,
      host: headers.host ?? (headers[':authority'] as string | undefined),
      headers,
      connection: connectionOf(this.#socket),
    };
  }

  get method(): string | undefined {
    return this.#request.method;
  }

  get status(): number | undefined {
    const response = this.#response;
    return response?.headersSent ? response.statusCode : this.#socketStatus;
  }

  get wasSent(): boolean {
    const response = this.#response;
    if (!response || this.#socketStatus) return this.#socketStatus !== undefined;
    // Over HTTP/1, `headersSent` is true as soon as they are fixed, even if they never leave.
    return Reflect.get(response, '_headerSent') ?? response.headersSent;
  }

  header(name: string): unknown {
    const given = this.#givenHeaders;
    return given ? headerIn(given, name) : this.#response?.getHeader(name);
  }

  watch(watcher: Watcher): void {
    const request = this.#request;
    const response = this.#response;
    if (response && !response.headersSent)
      setAuditId(response, watcher.id, (headers) => (this.#givenHeaders = headers));
    if (response && watcher.bodies.response) tapResponse(response, watcher.bodies.response);
    this.#bindEvents(watcher);

    const close = (): void => (this.#socketStatus ? watcher.end('finished') : this.#abort(watcher));
    if (this.#socket.destroyed) void nextTurn().then(close);
    if (this.arrival.httpVersion === '2.0' && 'stream' in request)
      return this.#watchStream(request.stream as ServerHttp2Stream, watcher);
    if (!response || (Reflect.get(request, 'upgrade') ?? this.arrival.headers.upgrade))
      this.#watchUpgrade(close);
    if (response) this.#watchResponse(response, watcher, close);
  }

  /** Answers 403, or breaks off an answer that has begun. */
  refuse(): void {
    const response = this.#response;
    if (this.status !== undefined) return void (response ?? this.#socket).destroy();
    if (response) {
      for (const name of response.getHeaderNames())
        if (isReplaced(name)) response.removeHeader(name);
      response.writeHead(403, FORBIDDEN_HEADERS).end(FORBIDDEN_TEXT);
      return;
    }
    const lines = Object.entries(FORBIDDEN_HEADERS).map(([name, value]) => `${name}: ${value}`);
    const head = ['HTTP/1.1 403 Forbidden', 'connection: close', ...lines].join('\r\n');
    // Node.js has taken its own listener off, so a client that resets would end the process.
    this.#socket.on('error', () => {});
    this.#socket.end(`${head}\r\n\r\n${FORBIDDEN_TEXT}`, () => this.#socket.destroy());
  }

  #abort(watcher: Watcher): void {
    // The server broke it off, as `pipeline` does when the body's stream fails.
    const error: NodeJS.ErrnoException | null | undefined = this.#response?.errored;
    // But a stream is also closed early because the client has left.
    if (error && error.code !== 'ERR_STREAM_PREMATURE_CLOSE') watcher.noteError(error);
    watcher.end('aborted');
  }

  #watchResponse(response: ServerResponse, watcher: Watcher, close: () => void): void {
    const socket = this.#socket;
    // A pipelined response that still waits for the socket hears nothing when that closes.
    const isQueued = !response.socket;
    if (isQueued) socket.setMaxListeners(0).on('close', close);
    response.on('finish', () => {
      if (isQueued) socket.off('close', close);
      // Node also says "finish" for a response that it gave up on when the socket closed.
      if (socket.destroyed) close();
      else watcher.end('finished');
    });
    response.on('close', close);
  }

  /** An upgrade ends with its handshake, and not with the connection. */
  #watchUpgrade(close: () => void): void {
    const socket = this.#socket.on('close', close);
    const response = this.#response;
    // Whoever refuses it with a response destroys the socket as soon as that is sent.
    response?.prependListener('finish', () => {
      if (!socket.destroyed) this.#socketStatus = response.statusCode;
    });
    onStatusLine(socket, (status) => {
      if (response?.headersSent && status !== 101) return;
      this.#socketStatus = status;
      socket.off('close', close);
      // By then the application has heard of the connection, and may have added to the record.
      void nextTurn().then(close);
    });
  }

  /** Over HTTP/2 every response says "finish", so the stream is asked how it ended. */
  #watchStream(stream: ServerHttp2Stream, watcher: Watcher): void {
    // Before the response's own listener, after which the framework may still answer in vain.
    stream.prependListener('close', () => {
      // Trailers, if only empty ones, follow a whole body. A client may reset the stream after it.
      const isWhole =
        stream.sentTrailers ?? (stream.writableFinished && !stream.aborted && !stream.rstCode);
      watcher.end(isWhole && stream.headersSent ? 'finished' : 'aborted');
    });
  }

  /** Body parsers continue from the request's events, which come from the socket's context. */
  #bindEvents(watcher: Watcher): void {
    const request = this.#request;
    const emit = request.emit as (...args: unknown[]) => boolean;
    if (!emit) return;
    const tap = watcher.bodies.request;
    request.emit = (...args: unknown[]) => {
      if (args[0] === 'data') tap?.add(args[1]);
      // Before a body parser hears of it and sets a status that nobody will get.
      else if (args[0] === 'aborted' && this.#socket.destroyed) this.#abort(watcher);
      // Most events have no listener, and a context is dear.
      if (listenerCount.call(request, args[0] as string) === 0) return emit.apply(request, args);
      return watcher.enter(() => emit.apply(request, args));
    };
  }
}

function tapResponse(response: ServerResponse, tap: BodyTap): void {
  for (const method of ['write', 'end'] as const) {
    const original = response[method] as (...args: unknown[]) => never;
    response[method] = (...args: unknown[]) => {
      // Over HTTP/2, `end` calls `write`.
      if (method === 'write' || !('stream' in response)) tap.add(args[0]);
      return original.apply(response, args);
    };
  }
}
