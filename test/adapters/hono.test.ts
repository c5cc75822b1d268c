import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { auditRequests, requestAudit } from 'otel-audit/hono';
import { describe, expect, test, vi } from 'vitest';
import { fetchListener } from '../support/frameworks.js';
import { inMemory } from '../support/processors.js';
import { listen } from '../support/servers.js';

describe.each([
  [
    'on Node.js',
    async (app, path, init) => fetch((await listen(fetchListener(app.fetch))) + path, init),
  ],
  ['with no server', (app, path, init) => app.request(path, init)],
])('%s', (_, send) => {
  async function call(path, build, init?) {
    const { audit, records } = inMemory();
    const app = new Hono().use(auditRequests(audit));
    build(app);
    const answer = await send(app, path, { redirect: 'manual', ...init });
    await expect.poll(() => records().length).toBe(1);
    return { ...records()[0].attributes, answer };
  }
  const ok = (c) => c.text('ok');

  test('knows the route in a sub-app that a request is turned away from', async () => {
    const sub = new Hono().onError((_error, c) => c.body(null, 500)).all('/reset/:token', ok);
    const { request } = await call('/t/k7/reset/zq81', (app) =>
      app.use(async (c, _next) => c.body(null, 401)).route('/t/:apiKey', sub),
    );
    expect(request).toMatchObject({
      path: '/t/[REDACTED]/reset/[REDACTED]',
      route: '/t/:apiKey/reset/:token',
    });
  });

  test.each([
    ['OPTIONS', '/reset/open', '/reset/[REDACTED]'],
    ['OPTIONS', '/zq81', '/[REDACTED]'],
    ['GET', '/v2/reset/zq81', '/v2/reset/[REDACTED]'],
    ['PUT', '/reset/482913/', '/reset/[REDACTED]/'],
    ['PUT', '/reset/kim@example.com', '/reset/[REDACTED]'],
    ['GET', '/42/wp-login.php', '/42/wp-login.php'],
  ])(
    'masks what may be the secret of a route for another method: %s %s',
    async (method, path, safe) => {
      const refuse = async (c, _next) => c.body(null, 401);
      const { request } = await call(
        path,
        (app) => app.use(cors(), refuse).post('/reset/:token', ok),
        { method },
      );
      expect(request.path).toBe(safe);
    },
  );

  test('keeps the path of a request that middleware serves', async () => {
    const { request } = await call('/rpc/user.getById', (app) =>
      app.use('/rpc/*', async (c, _next) => c.text('ok')),
    );
    expect(request.path).toBe('/rpc/user.getById');
  });

  test('records the 404 of a handler that takes next, but not one that it passes on', async () => {
    const { audit, records } = inMemory();
    const app = new Hono()
      .use(auditRequests(audit))
      .all('/doors/:door', (c, next) => (c.req.param('door') === 'own' ? c.notFound() : next()));
    for (const path of ['/doors/other', '/doors/own']) await send(app, path);
    await expect.poll(records).toMatchObject([{ attributes: { request: { path: '/doors/own' } } }]);
  });

  test('leaves each handler its own parameters', async () => {
    const { answer } = await call('/doors/d1', (app) =>
      app
        .use('/:kind/*', (c, next) => (c.set('kind', c.req.param('kind')), next()))
        .get('/doors/:door', (c) => c.json([c.get('kind'), c.req.param()])),
    );
    expect(await answer.json()).toEqual(['doors', { door: 'd1' }]);
  });

  test('gives a redirect its Audit-ID', async () => {
    const { answer, audit, response } = await call('/', (app) =>
      app.get('/', () => Response.redirect('https://idp.example/in?state=zq81')),
    );
    expect([answer.headers.get('audit-id'), response]).toEqual([
      audit.correlation.requestId,
      { status: 302, location: 'https://idp.example/in?state=redacted' },
    ]);
  });

  test.each([
    ['returns it', (_c, denial) => denial],
    ['returns something else', (c) => c.redirect('/home')],
    ['returns nothing', () => {}],
    ['throws', () => JSON.parse('{')],
    ['throws what is no error', () => Promise.reject('no')],
    ['goes on', (_c, _denial, next) => next()],
  ])('answers 403 if a handler that denies %s', async (_, then) => {
    const later = vi.fn(ok);
    const deny = (c, next) => {
      c.header('set-cookie', 'session=zq81');
      return then(c, requestAudit(c).deny('closed'), next);
    };
    const { answer, audit, response } = await call('/', (app) =>
      app
        .onError((_error, c) => c.body(null, 500))
        .use(cors())
        .get('/', deny, later),
    );
    expect([answer.status, await answer.text(), later.mock.calls]).toEqual([403, 'Forbidden', []]);
    expect(
      ['set-cookie', 'location', 'access-control-allow-origin'].map((name) =>
        answer.headers.get(name),
      ),
    ).toEqual([null, null, '*']);
    expect([audit.reason, response]).toEqual(['closed', { status: 403 }]);
  });
});
