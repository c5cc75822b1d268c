import { once } from 'node:events';
import { createServer } from 'node:http';
import fastifyWebsocket from '@fastify/websocket';
import { createNodeWebSocket } from '@hono/node-ws';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { auditPlugin } from 'otel-audit/fastify';
import * as forHono from 'otel-audit/hono';
import { auditRequests, requestAudit } from 'otel-audit/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { fetchListener } from '../support/frameworks.js';
import { inMemory } from '../support/processors.js';
import { listenWith } from '../support/servers.js';

// Each server greets kim at /rooms/:token, denies lee, and answers anyone else with 401.
const ROUTE = '/rooms/:token';
const actor = (request) => ({ actorUID: request.headers['x-user'] });

async function fastifyApp(logger, isAuditFirst = true) {
  const app = Fastify();
  if (isAuditFirst) await app.register(auditPlugin, { logger, actor });
  await app.register(fastifyWebsocket);
  if (!isAuditFirst) await app.register(auditPlugin, { logger, actor });
  app.addHook('preValidation', async (request, reply) => {
    if (request.headers['x-user'] === 'lee') requestAudit(request).deny('banned');
    else if (request.headers['x-user'] !== 'kim') await reply.code(401).send();
  });
  onTestFinished(() => app.close());
  return app.get(ROUTE, { websocket: true }, (socket, request) => {
    requestAudit(request).set({ entityId: 'lobby' });
    socket.send('hello');
  });
}
const onFastify = (isAuditFirst) => async (logger) =>
  (await fastifyApp(logger, isAuditFirst)).listen({ host: '127.0.0.1', port: 0 });

const SERVERS = {
  '@fastify/websocket after the plugin': onFastify(true),
  '@fastify/websocket before the plugin': onFastify(false),
  'ws beside Express'(logger) {
    const audit = auditRequests(logger, { actor, routes: [ROUTE] });
    const server = createServer(express().use(audit));
    server.prependListener('upgrade', (request, socket) => audit(request, socket, () => {}));
    const verifyClient = ({ req }, accept) => {
      if (req.headers['x-user'] === 'lee') requestAudit(req).deny('banned');
      else accept(req.headers['x-user'] === 'kim');
    };
    new WebSocketServer({ server, verifyClient }).on('connection', (socket, request) => {
      requestAudit(request).set({ entityId: 'lobby' });
      socket.send('hello');
    });
    return listenWith(server);
  },
  '@hono/node-ws'(logger) {
    const app = new Hono().use(
      forHono.auditRequests(logger, { actor: (c) => actor(c.env.incoming) }),
    );
    const { upgradeWebSocket, injectWebSocket } = createNodeWebSocket({ app });
    const signIn = (c, next) => (c.req.header('x-user') === 'eve' ? c.body(null, 401) : next());
    const join = upgradeWebSocket((c) => {
      forHono.requestAudit(c).set({ entityId: 'lobby' });
      if (c.req.header('x-user') === 'lee') forHono.requestAudit(c).deny('banned');
      return { onOpen: (_event, socket) => socket.send('hello') };
    });
    const server = createServer(fetchListener(app.get(ROUTE, signIn, join).fetch));
    injectWebSocket(server);
    return listenWith(server);
  },
};

describe.each(Object.keys(SERVERS))('%s', (name) => {
  test.each([
    ['kim', 'hello', 101, { outcome: 'success', entityId: 'lobby' }],
    ['lee', 'Unexpected server response: 403', 403, { denied: true, reason: 'banned' }],
    ['eve', 'Unexpected server response: 401', 401, { outcome: 'failure' }],
  ])('%s gets "%s", and one record', async (user, heard, status, audit) => {
    const made = inMemory();
    const origin = await SERVERS[name](made.audit);
    const client = new WebSocket(`${origin}/rooms/zq81`, { headers: { 'x-user': user } });
    const closed = new Promise((resolve) => client.on('close', resolve));
    expect(await once(client, 'message').then(String, (error) => error.message)).toContain(heard);
    // While the connection is open.
    await expect.poll(() => made.records().length).toBe(1);
    client.close();
    await closed;
    expect(made.records().map(({ attributes }) => attributes)).toMatchObject([
      {
        audit: { ...audit, actor: { actorUID: user, ip: '127.0.0.1' } },
        request: { path: '/rooms/[REDACTED]' },
      },
    ]);
    expect([made.records()[0].attributes.response, made.errors]).toEqual([{ status }, []]);
  });
});

test("Fastify's injectWS works, with its made-up request", async () => {
  const { audit, nodes } = inMemory();
  const app = await fastifyApp(audit);
  await app.ready();
  const client = await app.injectWS('/rooms/zq81', { headers: { 'x-user': 'kim' } });
  await expect.poll(nodes).toMatchObject([{ outcome: 'success', actor: { actorUID: 'kim' } }]);
  client.terminate();
});
