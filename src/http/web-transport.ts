import type { IncomingMessage } from 'node:http';
import { connectionOf } from './node-socket.js';
import {
  type Arrival,
  type Connection,
  connectionTo,
  type Transport,
  type Watcher,
} from './transport.js';
import { tapRequest, tapResponse } from './web-bodies.js';

/** What a server passes after the request: Bun itself, Deno's information, or Node's messages. */
interface Server {
  requestIP?(request: Request): { address: string; port: number } | null;
  remoteAddr?: { hostname?: string; port?: number };
  incoming?: IncomingMessage;
}

const NO_RESPONSE = { name: 'TypeError', message: 'The handler gave no response' };

/** A request of the Fetch API, followed until its handler has settled. */
export class WebTransport implements Transport {
  readonly arrival: Arrival;
  readonly method: string;
  status: number | undefined;
  wasSent = false;
  readonly #request: Request;
  #headers: Headers | undefined;
  #watcher!: Watcher;

  // All is read now: Deno closes a request that it upgrades.
  constructor(request: Request, server: unknown) {
    const headers = Object.fromEntries(request.headers);
    this.#request = request;
    this.method = request.method;
    this.arrival = {
      target: request.url,
      httpVersion: (server as Server | undefined)?.incoming?.httpVersion,
      host: headers.host ?? new URL(request.url).host,
      headers,
      connection: connectionFrom(server ?? {}, request),
    };
  }

  header(name: string): unknown {
    return this.#headers?.get(name) ?? undefined;
  }

  watch(watcher: Watcher): void {
    this.#watcher = watcher;
    if (watcher.bodies.request) tapRequest(this.#request, watcher.bodies.request);
  }

  /** Ends the exchange with the handler's response. Returns the one to send. */
  answer(response: Response | undefined): Response | undefined {
    // Bun's handlers return nothing after an upgrade, and Deno must get its own 101 back.
    if (!response?.status || response.status === 101) {
      const isUpgrade = response ? response.status === 101 : !!this.arrival.headers.upgrade;
      if (!isUpgrade) this.#watcher.noteError(NO_RESPONSE);
      this.end(isUpgrade ? 101 : undefined);
      return response;
    }
    const sent = withAuditId(response, this.#watcher.id);
    const tap = this.#watcher.bodies.response;
    if (tap) tapResponse(sent, tap);
    this.end(sent.status, sent.headers);
    return sent;
  }

  /** Ends the exchange. With no status, the server will make an answer that we do not see. */
  end(status?: number, headers?: Headers): void {
    // Deno prints a warning if the signal is used.
    const isAborted = status !== 101 && !process.versions.deno && this.#request.signal.aborted;
    this.status = status;
    this.wasSent = status !== undefined && !isAborted;
    this.#headers = headers;
    this.#watcher.end(isAborted ? 'aborted' : 'finished');
  }
}

/** Never from a header, which the client could have written. */
function connectionFrom(server: Server, request: Request): Connection {
  if (server.incoming?.socket) return connectionOf(server.incoming.socket);
  const bun = typeof server.requestIP === 'function' ? server.requestIP(request) : undefined;
  const deno = server.remoteAddr;
  return connectionTo(bun?.address ?? deno?.hostname, bun?.port ?? deno?.port);
}

function withAuditId(response: Response, id: string): Response {
  try {
    response.headers.set('Audit-ID', id);
    return response;
  } catch {
    // The headers of a redirect, and of what `fetch` gave, cannot be changed.
    if (response.bodyUsed || response.body?.locked) return response;
    const copy = new Response(response.body, response);
    copy.headers.set('Audit-ID', id);
    return copy;
  }
}
