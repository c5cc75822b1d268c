import type { IncomingHttpHeaders } from 'node:http';
import { bareAddress } from '../record/address.js';
import type { Bodies } from './bodies.js';

/** One request and its response, as Node.js or the Fetch API has them. */
export interface Transport {
  readonly arrival: Arrival;
  /** Read late, since middleware may override it. */
  readonly method: string | undefined;
  /** The response's status, once it is fixed. */
  readonly status: number | undefined;
  /** Whether that status has left for the client. */
  readonly wasSent: boolean;
  /** A header of the response, by its name in lower case. */
  header(name: string): unknown;
  /** Called once, before any handler runs. */
  watch(watcher: Watcher): void;
}

/** What a transport tells of the request's progress. */
export interface Watcher {
  /** For the `Audit-ID` header. */
  readonly id: string;
  /** To be fed with what passes. */
  readonly bodies: Bodies;
  enter<Result>(fn: () => Result): Result;
  noteError(error: unknown): void;
  end(how: Ending): void;
}

export type Ending = 'finished' | 'aborted';

/** A request as it came. Routers rewrite the URL later, and a closed socket forgets its peer. */
export interface Arrival {
  target: string;
  httpVersion: string | undefined;
  host: string | undefined;
  headers: IncomingHttpHeaders;
  connection: Connection;
}

export interface Connection {
  /** The socket's other end, without and with its port. */
  address: string | undefined;
  peer: string | undefined;
  /** From the TLS handshake. */
  serverName: string | undefined;
}

export function connectionTo(remoteAddress: unknown, port: unknown): Connection {
  const address = typeof remoteAddress === 'string' ? bareAddress(remoteAddress) : undefined;
  const peer = address && `${address.includes(':') ? `[${address}]` : address}:${port}`;
  return { address, peer, serverName: undefined };
}
