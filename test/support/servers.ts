import { once } from 'node:events';
import { createServer } from 'node:http';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** Serves a request handler on loopback until the test ends. Returns its origin. */
export function listen(handler, { overHttp2 = false } = {}) {
  return listenWith(overHttp2 ? http2.createServer(handler) : createServer(handler));
}

/** As `listen`, for a server that is already made. */
export async function listenWith(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** Sends text as it is, for requests that `fetch` would tidy or finish. */
export function sendRaw(origin, text) {
  const socket = connect(new URL(origin).port, '127.0.0.1').on('error', () => {});
  socket.write(text);
  onTestFinished(() => void socket.destroy());
  return socket;
}

/** Opens a request over HTTP/2, on a connection of its own. */
export function openStream(origin, headers) {
  const session = http2.connect(origin).on('error', () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request(headers).on('error', () => {});
  return stream.on('close', () => session.close());
}

/** As `fetch`, over HTTP/2. */
export async function fetchOverHttp2(url, { method = 'GET', headers, body } = {}) {
  const { origin } = new URL(url);
  const stream = openStream(origin, {
    ':method': method,
    ':path': url.slice(origin.length),
    ...headers,
  });
  const [{ ':status': status, ...received }] = await once(stream.end(body), 'response');
  return new Response((await text(stream)) || null, { status, headers: Object.entries(received) });
}
