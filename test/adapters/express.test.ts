import express5 from 'express';
import express4 from 'express4';
import { auditRequests } from 'otel-audit/http';
import { describe, expect, test } from 'vitest';
import { inMemory } from '../support/processors.js';
import { listen, sendRaw } from '../support/servers.js';

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s', (_, express) => {
  async function recordOf(path, build, options?) {
    const { audit, records } = inMemory();
    const app = express().set('env', 'test').use(auditRequests(audit, options));
    build(app, audit);
    await fetch((await listen(app)) + path);
    await expect.poll(() => records().length).toBe(1);
    return records()[0].attributes;
  }
  const ok = (_request, response) => response.end();

  test.each([
    ['router', () => express.Router()],
    ['sub-app', () => express()],
  ])('masks a secret in the mount path of a %s', async (_, make) => {
    const { request } = await recordOf('/t/zq81/doors/d1', (app) =>
      app.use('/t/:apiKey', make().get('/doors/:door', ok)),
    );
    expect(request).toMatchObject({
      path: '/t/[REDACTED]/doors/d1',
      route: '/t/:apiKey/doors/:door',
    });
  });

  test('shares no key with the first release, which may be in the same process', async () => {
    const marks = ['otel-audit.exchange', 'otel-audit.watched'].map((name) => Symbol.for(name));
    let found;
    await recordOf('/a', (app) =>
      app.get('/a', (request, response) => {
        found = marks.filter((mark) => mark in request || mark in request.route.stack[0]);
        response.end();
      }),
    );
    expect(found).toEqual([]);
  });

  test('masks a segment that cannot be decoded, also in the error', async () => {
    const attributes = await recordOf('/u/zq81%E0%A4%A', (app) => app.get('/u/:name', ok));
    expect([attributes.request.path, attributes.response.status]).toEqual(['/u/[REDACTED]', 400]);
    expect(JSON.stringify(attributes)).not.toContain('zq81');
  });

  test('knows the route of a method that was overridden after the arrival', async () => {
    const { audit, records } = inMemory();
    const app = express()
      .use(auditRequests(audit, { logArrival: true }))
      .use((request, answer) => ((request.method = 'DELETE'), answer.sendStatus(404)))
      .delete('/doors/:door', ok);
    await fetch(`${await listen(app)}/doors/d1`);
    await expect.poll(() => records().length).toBe(2);
    expect(records()[1].attributes.request).toMatchObject({
      method: 'DELETE',
      route: '/doors/:door',
    });
  });

  test('counts a refusal as a failure, even if the client left before it was sent', async () => {
    const { audit, nodes } = inMemory();
    const app = express()
      .use(auditRequests(audit))
      .get('/', (_request, answer) => (answer.writeHead(403), socket.destroy()));
    const socket = sendRaw(await listen(app), 'GET / HTTP/1.1\r\nHost: h\r\n\r\n');
    await expect.poll(nodes).toMatchObject([{ outcome: 'failure' }]);
  });

  test('knows the route of a request that was turned away before it', async () => {
    const { request, response } = await recordOf('/api/invites/zq81', (app) =>
      app
        .use((_request, answer) => answer.sendStatus(401))
        .use('/api', express.Router().get('/invites/:token', ok)),
    );
    expect([request.path, request.route, response.status]).toEqual([
      '/api/invites/[REDACTED]',
      '/api/invites/:token',
      401,
    ]);
  });

  test('masks what looks random where no route can be found, and records the 404 of a mounted handler', async () => {
    const { request } = await recordOf('/private/reset/4f9a1c77e02b6d58aa31', (app) =>
      app.use('/private', (_request, answer) => answer.sendStatus(404), express()),
    );
    expect(request.path).toBe('/private/reset/[REDACTED]');
  });

  test('knows the actor of a logout, and one that a middleware gave to withContext', async () => {
    const logout = await recordOf(
      '/out',
      (app) =>
        app
          .use((request, _response, next) => ((request.user = { id: '8' }), next()))
          .get('/out', (request, answer) => (delete request.user, answer.end())),
      { actor: (request) => ({ actorUID: request.user.id }) },
    );
    expect(logout.audit.actor.actorUID).toBe('8');
    const wrapped = await recordOf('/a', (app, audit) =>
      app
        .use((_request, _response, next) =>
          audit.withContext({ actor: { actorUID: '9' }, correlation: { sessionId: 's' } }, next),
        )
        .get('/a', ok),
    );
    expect(wrapped.audit).toMatchObject({
      actor: { actorUID: '9', ip: '127.0.0.1' },
      correlation: { sessionId: 's' },
    });
  });

  test("records an error that goes to Express's own handler, and a route's own 404", async () => {
    const thrown = await recordOf('/a', (app) => app.get('/a', () => JSON.parse('{')));
    expect(thrown).toMatchObject({
      audit: { errors: [{ name: 'SyntaxError' }] },
      response: { status: 500 },
    });
    const missing = await recordOf('/a', (app) =>
      app
        .get('/a', (_request, _response, next) => next('route'))
        .get('/a', (_request, answer) => answer.sendStatus(404)),
    );
    expect([missing.response.status, missing.audit.errors]).toEqual([404, undefined]);
  });
});
