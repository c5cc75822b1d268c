import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { types } from 'node:util';
import { type Connection, connectionTo } from './transport.js';

const connections = new WeakMap<Duplex, Connection>();

export function connectionOf(socket: Duplex): Connection {
  let connection = connections.get(socket);
  if (!connection) {
    connection = connectionTo((socket as Socket).remoteAddress, (socket as Socket).remotePort);
    connection.serverName = Reflect.get(socket, 'servername') || undefined;
    connections.set(socket, connection);
  }
  return connection;
}

/** Calls `listener` with the status that is written straight to a socket, as an upgrade's is. */
export function onStatusLine(socket: Duplex, listener?: (status: number) => void): void {
  for (const method of ['write', 'end'] as const) {
    const original = socket[method] as (...args: unknown[]) => never;
    socket[method] = (...args: unknown[]) => {
      const status = listener && statusIn(args[0]);
      if (status) {
        listener?.(status);
        // The socket may live for days, and must not keep the request.
        listener = undefined;
      }
      return original.apply(socket, args);
    };
  }
}

function statusIn(chunk: unknown): number | undefined {
  const start = types.isUint8Array(chunk) ? String.fromCharCode(...chunk.subarray(0, 12)) : chunk;
  const line = typeof start === 'string' && /^HTTP\/1\.\d (101|[2-5]\d\d)/.exec(start);
  return line ? Number(line[1]) : undefined;
}
