import { AsyncLocalStorage } from 'node:async_hooks';
import middie from '@fastify/middie';
import fastify5 from 'fastify';
import fastify4 from 'fastify4';
import { auditPlugin, requestAudit } from 'otel-audit/fastify';
import { auditRequests } from 'otel-audit/http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EVENT, inMemory } from '../support/processors.js';

async function listening(app) {
  onTestFinished(() => app.close());
  return app.listen({ host: '127.0.0.1', port: 0 });
}

describe.each([
  ['Fastify 4', fastify4],
  ['Fastify 5', fastify5],
])('%s', (_, fastify) => {
  async function audited(settings?) {
    const made = inMemory();
    const app = fastify({ forceCloseConnections: true, ...settings });
    await app.register(auditPlugin, { logger: made.audit });
    return { ...made, app };
  }

  test('a hook that denies stops the handler', async () => {
    const { app, records } = await audited();
    const handler = vi.fn(async () => 'open');
    app
      .addHook('onSend', async () => {})
      .addHook('preHandler', async (request) => requestAudit(request).deny('after hours'));
    const answer = await app.get('/doors', handler).inject('/doors');
    expect([answer.statusCode, answer.body, handler.mock.calls]).toEqual([403, 'Forbidden', []]);
    expect(records()).toMatchObject([{ attributes: { response: { status: 403 } } }]);
    await app.close();
  });

  test.each([
    ['cannot be decoded', 'zq81%E0%A4%A', {}],
    ['is too long', 'zq81'.repeat(50), {}],
    ['is over a limit of its own', 'zq81'.repeat(6), { maxParamLength: 20 }],
    [
      'goes to frameworkErrors',
      'zq81%',
      { frameworkErrors: (_error, _request, reply) => reply.code(400).send() },
    ],
  ])('records a path with a segment that %s', async (_, segment, settings) => {
    const { app, records } = await audited(settings);
    const origin = await listening(app.get('/u/:name/reset/:token', async () => 'ok'));
    await fetch(`${origin}/nowhere/${'x'.repeat(200)}`);
    const answer = await fetch(`${origin}/u/${segment}/reset/k7`);
    await expect.poll(records).toMatchObject([
      {
        attributes: {
          audit: { outcome: 'failure', correlation: { requestId: answer.headers.get('audit-id') } },
          request: { path: '/u/[REDACTED]/reset/[REDACTED]' },
          response: { status: answer.status },
        },
      },
    ]);
  });

  test('keeps a long segment that a wildcard takes', async () => {
    const { app, records } = await audited();
    const path = `/files/${'a-b.'.repeat(40)}`;
    await fetch((await listening(app.get('/files/*', async () => 'ok'))) + path);
    await expect.poll(records).toMatchObject([{ attributes: { request: { path } } }]);
  });

  test("masks a route's secret in a preflight and under another method", async () => {
    const { app, records } = await audited();
    app.addHook('onRequest', async (_request, reply) => reply.code(401).send());
    app.post('/reset/:token', async () => 'ok').options('*', async () => '');
    for (const method of ['OPTIONS', 'GET']) await app.inject({ method, url: '/reset/k7' });
    expect(records().map(({ attributes }) => attributes.request.path)).toEqual([
      '/reset/[REDACTED]',
      '/reset/[REDACTED]',
    ]);
  });

  test.each(['/reset/k7/', '//reset//k7'])("masks a route's secret in %s", async (path) => {
    const { app, records } = await audited();
    app.addHook('onRequest', async (_request, reply) => reply.code(401).send());
    await fetch((await listening(app.get('/reset/:token', async () => 'ok'))) + path);
    await expect
      .poll(() => records()[0]?.attributes.request.path)
      .toBe(path.replace('k7', '[REDACTED]'));
  });

  test('later plugins see a route as it was given, and their hooks keep the context', async () => {
    const { app, audit, nodes } = await audited();
    const inPool = AsyncLocalStorage.snapshot();
    const given = { preHandler: async () => {}, handler: async () => audit.log(EVENT) };
    let seen;
    app.addHook('onRoute', (route) => {
      seen = { preHandler: route.preHandler, handler: route.handler };
      route.preHandler = [route.preHandler, (_request, _reply, done) => inPool(done)];
    });
    const { headers } = await app.post('/', given).inject({ method: 'POST', url: '/' });
    expect(seen).toEqual(given);
    expect(nodes()[0].correlation.requestId).toBe(headers['audit-id']);
  });

  test('keeps the context after a hook that was added before the plugin had loaded', async () => {
    const { audit, nodes } = inMemory();
    const inPool = AsyncLocalStorage.snapshot();
    const app = fastify();
    app.register(auditPlugin, { logger: audit });
    app.addHook('preHandler', (_request, _reply, done) => inPool(done));
    app.register(async (scope) => void scope.get('/', async () => audit.log(EVENT)));
    const { headers } = await app.inject('/');
    expect(nodes()[0].correlation.requestId).toBe(headers['audit-id']);
  });

  test("a plugin's error still stops the start after a route is added", async () => {
    const { app } = await audited();
    app.register(async () => Promise.reject(new Error('no database'))).get('/', async () => 'ok');
    await expect(app.ready()).rejects.toThrow('no database');
  });

  test("keeps the context across a route's own hooks, inside a scope", async () => {
    const { app, audit, nodes } = await audited();
    const inPool = AsyncLocalStorage.snapshot();
    const preHandler = [
      (_request, _reply, done) => audit.withContext({ actor: { actorUID: '9' } }, done),
      (_request, _reply, done) => inPool(setImmediate, done),
    ];
    app.register(async (scope) => scope.get('/', { preHandler }, async () => audit.log(EVENT)));
    await app.inject('/');
    expect(nodes().map(({ actor }) => actor.actorUID)).toEqual(['9', '9']);
  });

  test('a router that fails is reported, and the request is answered and recorded', async () => {
    const { audit, nodes, codes } = inMemory();
    const app = fastify().addHook('onRequest', async (request) => {
      Object.defineProperty(request, 'routeOptions', { get: () => JSON.parse('{') });
    });
    await app.register(auditPlugin, { logger: audit });
    const answer = await app.get('/', async () => 'ok').inject('/');
    expect([answer.body, nodes().length, codes()]).toEqual(['ok', 1, ['CALLBACK_FAILED']]);
  });
});

// As a Nest module's middleware runs on Fastify.
test('the Express middleware under middie learns the route', async () => {
  const { audit, records } = inMemory();
  const app = fastify5({ forceCloseConnections: true });
  await app.register(middie);
  app.use(auditRequests(audit, { logArrival: true }));
  app.get('/reset/:token', async (_request, reply) => reply.code(404).send());
  await fetch(`${await listening(app)}/reset/k7`);
  const request = { path: '/reset/[REDACTED]', route: '/reset/:token' };
  await expect
    .poll(records)
    .toMatchObject([
      { attributes: { request } },
      { attributes: { request, response: { status: 404 } } },
    ]);
});

// Fastify 4 tells of no route at all, even one that answers 200.
test.each([401, 200])('under middie, a %i from no known route keeps no secret', async (status) => {
  const { audit, records } = inMemory();
  const app = fastify5({ forceCloseConnections: true });
  await app.register(middie);
  app.use(auditRequests(audit)).use((_request, response) => response.writeHead(status).end());
  await fetch(`${await listening(app.get('/reset/:token', async () => 'ok'))}/reset/k7`);
  await expect.poll(() => records()[0]?.attributes.request.path).toBe('/reset/[REDACTED]');
});
