import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { bareAddress } from '../record/address.js';

interface Connection {
  /** The socket's other end, without and with its port. */
  address: string | undefined;
  peer: string | undefined;
  /** From the TLS handshake. */
  serverName: string | undefined;
}

/** A request as it came. Routers rewrite the URL later, and a closed socket forgets its peer. */
export interface Arrival extends Connection {
  target: string;
  httpVersion: string;
  headers: IncomingHttpHeaders;
}

// Here and around it, requests and responses are read with `Reflect.get`. Express gives each a hidden
// class of its own, so a plain read would miss V8's caches every time, which is far slower.

const connections = new WeakMap<Socket, Connection>();

export function arrivalOf(request: IncomingMessage): Arrival {
  const { address, peer, serverName } = connectionOf(Reflect.get(request, 'socket'));
  return {
    address,
    peer,
    serverName,
    target: Reflect.get(request, 'originalUrl') ?? Reflect.get(request, 'url') ?? '',
    httpVersion: Reflect.get(request, 'httpVersion'),
    headers: Reflect.get(request, 'headers'),
  };
}

function connectionOf(socket: Socket): Connection {
  let connection = connections.get(socket);
  if (!connection) {
    const address = socket.remoteAddress && bareAddress(socket.remoteAddress);
    const peer =
      address && `${address.includes(':') ? `[${address}]` : address}:${socket.remotePort}`;
    const serverName = Reflect.get(socket, 'servername') || undefined;
    connections.set(socket, (connection = { address, peer, serverName }));
  }
  return connection;
}
