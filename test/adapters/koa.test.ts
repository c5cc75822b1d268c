import { Readable } from 'node:stream';
import Router from '@koa/router';
import Koa from 'koa';
import { auditRequests, requestAudit } from 'otel-audit/koa';
import { expect, test, vi } from 'vitest';
import { inMemory } from '../support/processors.js';
import { listen, sendRaw } from '../support/servers.js';

async function call(path, ...middleware) {
  const { audit, records } = inMemory();
  const app = Object.assign(new Koa().use(auditRequests(audit)), { silent: true });
  for (const each of middleware) app.use(each);
  const answer = await fetch((await listen(app.callback())) + path);
  await expect.poll(() => records().length).toBe(1);
  return { ...records()[0].attributes, answer };
}

const ok = (ctx) => void (ctx.body = 'ok');
const refuse = (ctx) => void (ctx.status = 401);
const nested = (...before) =>
  new Router().use('/t/:apiKey', new Router().get('/reset/:token', ...before, ok).routes());

/** As koa-mount does it, which hides the routers inside. */
const mount = (prefix, routes) => async (ctx, next) => {
  const { path } = ctx;
  ctx.path = path.slice(prefix.length);
  await routes(ctx, next);
  ctx.path = path;
};

test.each([
  ['of a nested router', '', [nested().routes()]],
  ['that a request is turned away from', '', [refuse, nested().routes()]],
  ['of a mounted application', '/v1', [mount('/v1', nested(refuse).routes())]],
])('knows a route %s', async (_, prefix, middleware) => {
  const { request } = await call(`${prefix}/t/k7/reset/zq81`, ...middleware);
  expect(request).toMatchObject({
    path: `${prefix}/t/[REDACTED]/reset/[REDACTED]`,
    route: `${prefix}/t/:apiKey/reset/:token`,
  });
});

test('masks the secret of a route for another method, and one that cannot be decoded', async () => {
  const router = new Router().post('/reset/:token', ok);
  for (const token of ['zq81', 'zq81%E0%A4%A']) {
    const { request, response } = await call(
      `/reset/${token}`,
      router.routes(),
      router.allowedMethods(),
    );
    expect([request.path, response.status]).toEqual(['/reset/[REDACTED]', 405]);
  }
});

test('an error that Koa answers is recorded, and the answer keeps its Audit-ID', async () => {
  const { audit, answer } = await call('/', (ctx) => ctx.throw(409, 'taken'));
  expect([answer.status, await answer.text()]).toEqual([409, 'taken']);
  expect(audit).toMatchObject({
    errors: [{ message: 'taken' }],
    correlation: { requestId: answer.headers.get('audit-id') },
  });
});

test('after deny the answer is 403, and no later middleware runs', async () => {
  const later = vi.fn(ok);
  const deny = async (ctx, next) => {
    ctx.cookies.set('session', 'zq81');
    requestAudit(ctx).deny('closed');
    await next();
    Object.assign(ctx, { status: 200, body: 'open' });
  };
  const { answer } = await call('/', deny, later);
  expect([answer.status, await answer.text()]).toEqual([403, 'Forbidden']);
  expect([answer.headers.get('set-cookie'), later.mock.calls]).toEqual([null, []]);
});

test('middleware keeps its name, arity, kind and members', async () => {
  const { audit } = inMemory();
  const router = new Router().get('/', ok);
  const app = new Koa().use(auditRequests(audit)).use(router.routes()).use(refuse);
  const traits = () =>
    [...app.middleware, ...router.stack[0].stack].map((step) => [
      step.name,
      step.length,
      step.constructor,
      step.router,
    ]);
  const before = traits();
  await fetch(await listen(app.callback()));
  expect(traits()).toEqual(before);
});

test('records an error that comes after all middleware, and keeps the Audit-ID', async () => {
  const { audit, answer } = await call('/', (ctx) => void (ctx.body = { big: 1n }));
  expect([answer.status, audit.errors[0].message]).toEqual([500, expect.stringMatching(/BigInt/)]);
  expect(answer.headers.get('audit-id')).toBe(audit.correlation.requestId);
});

test("records the error of a body's stream, which breaks the answer off", async () => {
  async function* failing() {
    yield 'part';
    await new Promise(setImmediate);
    throw new Error('disk failed');
  }
  const { audit, response } = await call('/', (ctx) => void (ctx.body = Readable.from(failing())));
  expect([audit.outcome, audit.errors[0].message, response.aborted]).toEqual([
    'failure',
    'disk failed',
    true,
  ]);
});

test('a client that leaves during a stream is no error', async () => {
  const { audit, nodes } = inMemory();
  const endless = new Readable({ read: () => void endless.push(Buffer.alloc(65_536)) });
  const app = new Koa().use(auditRequests(audit)).use((ctx) => void (ctx.body = endless));
  app.silent = true;
  const socket = sendRaw(await listen(app.callback()), 'GET / HTTP/1.1\r\nhost: h\r\n\r\n');
  socket.once('data', () => socket.destroy());
  await expect.poll(() => nodes()[0]?.outcome).toBe('unknown');
});
