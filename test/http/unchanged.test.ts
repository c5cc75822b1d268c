// The same requests go to the same application with and without us, and the answers must be equal.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import fastifyWebsocket from '@fastify/websocket';
import { createNodeWebSocket } from '@hono/node-ws';
import Router from '@koa/router';
import compression from 'compression';
import express5 from 'express';
import express4 from 'express4';
import fastify5 from 'fastify';
import fastify4 from 'fastify4';
import { Hono } from 'hono';
import { compress } from 'hono/compress';
import Koa from 'koa';
import { auditPlugin } from 'otel-audit/fastify';
import { auditHandler } from 'otel-audit/fetch';
import * as forHono from 'otel-audit/hono';
import { auditRequests } from 'otel-audit/http';
import * as forKoa from 'otel-audit/koa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { fetchListener } from '../support/frameworks.js';
import { inMemory } from '../support/processors.js';
import { listen, listenWith, openStream, sendRaw } from '../support/servers.js';

const LONG = 'a door opens. '.repeat(500);
const parts = () => Readable.from([Buffer.from('one,'), Buffer.from(LONG), Buffer.from('three')]);
const fail = () => {
  throw Object.assign(new Error('jammed'), { stack: 'jammed' });
};

/** Handlers on Node's own messages. Every framework that offers those serves them under /node. */
const ON_NODE = {
  flat: (_, response) =>
    response.writeHead(200, ['set-cookie', 'a=1', 'x-b', '1', 'Set-Cookie', 'b=2']).end('ok'),
  pairs: (_, response) =>
    response
      .writeHead(201, [
        ['link', '<a>'],
        ['link', '<b>'],
      ])
      .end(),
  cases: (_, response) =>
    response.writeHead(302, { Location: '/a', 'X-A': '1', 'x-a': ['2', '3'] }).end(),
  merged: (_, response) => {
    response.setHeader('x-a', '1');
    response.writeHead(200, undefined, { 'x-a': '2', 'x-b': '3' }).end();
  },
  invalid(_, response) {
    try {
      response.writeHead(200, ['odd']);
    } catch (error) {
      response.writeHead(500, ['x-code', error.code]).end();
    }
  },
  trailers(_, response) {
    response.writeHead(200, { trailer: 'x-sum' }).write('part');
    response.addTrailers({ 'x-sum': '4' });
    response.end();
  },
  hints(_, response) {
    response.writeEarlyHints({ link: '</a.css>; rel=preload; as=style' });
    response.writeHead(204).end();
  },
  piped: (_, response) => parts().pipe(response.writeHead(200)),
};

const ON_WEB = {
  json: () => Response.json({ long: LONG }),
  stream: () =>
    new Response(Readable.toWeb(parts()), { headers: { 'content-type': 'text/plain' } }),
  cookies: () =>
    new Response('ok', {
      headers: [
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ],
    }),
  redirect: () => Response.redirect('https://idp.example/in', 303),
  file: () => new Response('door', { status: 206, headers: { 'content-range': 'bytes 2-5/9' } }),
  echo: async (request) => new Response(await request.arrayBuffer()),
  error: fail,
};

const UPGRADE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': '13',
  'sec-websocket-key': 'b3RlbC1hdWRpdC10ZXN0IQ==',
};
const REQUESTS = [
  ...[...Object.keys(ON_WEB), 'nowhere', '%E0%A4%A'].map((name) => ['GET', `/${name}`]),
  ...Object.keys(ON_NODE).map((name) => ['GET', `/node/${name}`]),
  ['HEAD', '/json'],
  ['HEAD', '/node/flat'],
  ['OPTIONS', '/json'],
  ['GET', '/json', { 'accept-encoding': 'gzip' }],
  ['GET', '/stream', { 'accept-encoding': 'gzip' }],
  ['GET', '/file', { range: 'bytes=2-5' }],
  ['GET', '/file', { range: 'bytes=99999999-' }],
  ['POST', '/echo', { 'content-type': 'text/plain' }, LONG],
  ['POST', '/echo', { 'content-type': 'application/x-www-form-urlencoded' }, 'a=1&a=2'],
  ['POST', '/echo', { 'content-type': 'application/json' }, '{"a":'],
  ['GET', '/socket', UPGRADE],
  ['GET', '/socket', { ...UPGRADE, 'sec-websocket-version': '7' }],
];

/** Serves the handler, and accepts WebSockets with `ws`. */
function withSockets(handler, audit) {
  const server = createServer(handler);
  if (audit) server.on('upgrade', (request, socket) => audit(request, socket, () => {}));
  new WebSocketServer({ server }).on('connection', (socket) => socket.terminate());
  return listenWith(server);
}

const onExpress = (express) => (logger, options) => {
  const audit = logger && auditRequests(logger, options);
  const app = express().disable('x-powered-by');
  if (audit) app.use(audit);
  app
    .get('/node/:name', (request, response) => ON_NODE[request.params.name](request, response))
    .use(compression(), express.json())
    .get('/json', (_, response) => response.json({ long: LONG }))
    .get('/stream', (_, response) => parts().pipe(response.type('text')))
    .get('/cookies', (_, response) => response.cookie('a', '1').cookie('b', '2').send('ok'))
    .get('/redirect', (_, response) => response.redirect(303, '/json'))
    .get('/file', (_, response) => response.sendFile(fileURLToPath(import.meta.url)))
    .all('/echo', (request, response) => request.pipe(response))
    .get('/error', fail)
    .use((error, _request, response, _next) =>
      response.status(error.status ?? 500).end(error.message),
    );
  return withSockets(app, audit);
};

const onFastify = (fastify) => async (logger, options, overHttp2) => {
  const app = fastify(overHttp2 ? { http2: true } : { forceCloseConnections: true });
  if (logger) await app.register(auditPlugin, { logger, ...options });
  if (fastify === fastify5) {
    await app.register(fastifyWebsocket);
    app.get('/socket', { websocket: true }, (socket) => socket.terminate());
  }
  app
    .get(
      '/node/:name',
      ({ params, raw }, reply) => void ON_NODE[params.name](raw, reply.hijack().raw),
    )
    .get('/json', async () => ({ long: LONG }))
    .get('/stream', (_, reply) => reply.send(parts()))
    .get('/cookies', (_, reply) =>
      reply.header('set-cookie', 'a=1').header('set-cookie', 'b=2').send(),
    )
    .get('/redirect', (_, reply) => reply.redirect('/json'))
    .post('/echo', async (request) => request.body)
    .get('/error', fail);
  onTestFinished(() => app.close());
  return app.listen({ host: '127.0.0.1', port: 0 });
};

const APPLICATIONS = {
  'node:http'(logger, options, overHttp2) {
    const audit = logger && auditRequests(logger, options);
    const serve = (request, response) =>
      (ON_NODE[request.url.split('/')[2]] ?? (() => request.pipe(response)))(request, response);
    const handler = audit ? (...args) => audit(...args, () => serve(...args)) : serve;
    return overHttp2 ? listen(handler, { overHttp2 }) : withSockets(handler, audit);
  },
  'Express 4': onExpress(express4),
  'Express 5': onExpress(express5),
  'Fastify 4': onFastify(fastify4),
  'Fastify 5': onFastify(fastify5),
  Koa(logger, options, overHttp2) {
    const app = Object.assign(new Koa(), { silent: true });
    if (logger) app.use(forKoa.auditRequests(logger, options));
    const router = new Router()
      .get(
        '/node/:name',
        (ctx) => ((ctx.respond = false), ON_NODE[ctx.params.name](ctx.req, ctx.res)),
      )
      .get('/json', (ctx) => (ctx.body = { long: LONG }))
      .get('/stream', (ctx) => (ctx.body = parts()))
      .get('/cookies', (ctx) => (ctx.cookies.set('a', '1').set('b', '2'), (ctx.body = 'ok')))
      .get('/redirect', (ctx) => ctx.redirect('/json'))
      .post('/echo', async (ctx) => (ctx.body = await text(ctx.req)))
      .get('/error', fail);
    return listen(app.use(router.routes()).use(router.allowedMethods()).callback(), { overHttp2 });
  },
  Hono(logger, options, overHttp2) {
    const app = new Hono().onError((error, c) => c.text(error.message, 500));
    if (logger) app.use(forHono.auditRequests(logger, options));
    const { upgradeWebSocket, injectWebSocket } = createNodeWebSocket({ app });
    app.get(
      '/socket',
      upgradeWebSocket(() => ({ onOpen: (_, socket) => socket.raw.terminate() })),
    );
    app.use(compress());
    for (const [name, handle] of Object.entries(ON_WEB))
      app.all(`/${name}`, (c) => handle(c.req.raw));
    if (overHttp2) return listen(fetchListener(app.fetch), { overHttp2 });
    const server = createServer(fetchListener(app.fetch));
    injectWebSocket(server);
    return listenWith(server);
  },
  fetch(logger, options, overHttp2) {
    const serve = async (request) =>
      ON_WEB[request.url.split('/')[3]]?.(request) ?? new Response(null, { status: 404 });
    const handler = logger ? auditHandler(logger, serve, options) : serve;
    return listen(fetchListener(handler), { overHttp2 });
  },
};

/** Every byte of the answer, but for the date. */
async function overHttp1(origin, [method, path, given, body = '']) {
  const headers = { host: 'h', connection: 'close', 'content-length': body.length, ...given };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const socket = sendRaw(origin, `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
  // A server that takes no upgrades answers in the usual way, and keeps the connection.
  if (given?.upgrade) socket.once('data', () => socket.end());
  return (await buffer(socket)).toString('latin1').replace(/^date: .*\r\n/gim, '');
}

async function overHttp2(origin, [method, path, given, body]) {
  const stream = openStream(origin, { ':method': method, ':path': path, ...given });
  const heard = [];
  for (const event of ['headers', 'response', 'trailers'])
    stream.on(event, (headers) => heard.push(...Object.entries(headers)));
  const [answer] = await Promise.all([buffer(stream.end(body)), once(stream, 'close')]);
  const lines = heard.filter(([name]) => name !== 'date').map((pair) => `${pair.join(': ')}\r\n`);
  return lines.join('') + answer.toString('latin1');
}

const CASES = Object.keys(APPLICATIONS).flatMap((name) => [
  [name, 'HTTP/1.1', overHttp1],
  ...(name.startsWith('Express') ? [] : [[name, 'HTTP/2', overHttp2]]),
]);

describe.each(CASES)('%s over %s', (name, _, send) => {
  test.each([[{}], [{ logBodies: true, logArrival: true }]])('with %j', async (options) => {
    const { audit, nodes, records, errors } = inMemory();
    const start = (logger?) =>
      APPLICATIONS[name](logger, { logUnmatched: true, ...options }, send === overHttp2);
    const [plain, audited] = [await start(), await start(audit)];
    const requests = REQUESTS.filter(([, , given]) => send === overHttp1 || !given?.upgrade);
    for (const request of requests) {
      const expected = await send(plain, request);
      expect(expected, String(request)).toMatch(/^(HTTP\/1\.1|:status:) \d/);
      const answer = await send(audited, request);
      expect(answer.replace(/^audit-id: [\w-]{36}\r\n/im, ''), String(request)).toBe(expected);
    }
    await expect
      .poll(() => nodes().filter(({ stage }) => stage === 'completion').length)
      .toBe(requests.length);
    const aborted = records().filter(({ attributes }) => attributes.response?.aborted);
    expect([aborted.map(({ attributes }) => attributes.request.path), errors]).toEqual([[], []]);
  });
});

test('handlers can read, replace and remove the Audit-ID', async () => {
  const audit = auditRequests(inMemory().audit);
  const handlers = {
    '/read': (response) => response.writeHead(200, { 'x-id': response.getHeader('audit-id') }),
    '/replace': (response) => response.writeHead(200, ['audit-id', 'upstream']),
    '/remove': (response) => (response.removeHeader('audit-id'), response.writeHead(200, {})),
  };
  const origin = await listen((request, response) =>
    audit(request, response, () => handlers[request.url](response).end()),
  );
  const [read, ...others] = await Promise.all(
    Object.keys(handlers).map(async (path) => (await fetch(origin + path)).headers),
  );
  expect([read, ...others].map((headers) => headers.get('audit-id'))).toEqual([
    read.get('x-id'),
    'upstream',
    null,
  ]);
  expect(read.get('x-id')).toHaveLength(36);
});
