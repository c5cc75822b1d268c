import { auditHandler, requestAudit } from 'otel-audit/fetch';
import { expect, test, vi } from 'vitest';
import { bodyOfResponse } from '../support/frameworks.js';
import { inMemory } from '../support/processors.js';

async function call(handler, { path = '/', init, rest = [], options } = {}) {
  const { audit, records } = inMemory();
  const request = new Request(`https://app.example${path}`, init);
  const answer = await auditHandler(audit, handler, options)(request, ...rest).catch((e) => e);
  expect(records()).toHaveLength(1);
  return { ...records()[0].attributes, answer };
}
const ok = () => new Response('ok');

test.each([
  ['Next.js', [{ params: Promise.resolve({}) }], undefined],
  ['no server', [], undefined],
  ['Bun', [{ requestIP: () => ({ address: '::ffff:10.0.0.7', port: 4100 }) }], '198.51.100.4'],
  ['Deno', [{ remoteAddr: { hostname: '192.0.2.7', port: 4100 } }], '192.0.2.7'],
])('takes the address from the peer alone, with %s', async (_, rest, ip) => {
  const init = { headers: { 'x-forwarded-for': '198.51.100.4' } };
  const { audit, request } = await call(ok, { init, rest, options: { trustProxy: '10.0.0.0/8' } });
  expect([audit.actor.ip, request.host]).toEqual([ip, 'app.example']);
});

test.each([
  ['promised', Promise.resolve({ token: 'zq81', rest: ['a', 'b'] })],
  ['given', { token: 'zq81', rest: ['a', 'b'] }],
])('masks a secret among the parameters that are %s', async (_, params) => {
  const context = { params };
  const handler = vi.fn(() => new Response(null, { status: 404 }));
  const { request } = await call(handler, { path: '/reset/zq81/a/b', rest: [context] });
  expect([request.path, request.route]).toEqual(['/reset/[REDACTED]/a/b', '/reset/:token/:rest']);
  expect(handler.mock.calls[0][1]).toBe(context);
});

test.each([
  ['returns it', (denial) => denial],
  ['returns something else', () => Response.json({ secret: 1 })],
  ['returns nothing', () => {}],
  ['throws', () => JSON.parse('{')],
])('answers 403 if a handler that denies %s', async (_, then) => {
  const { answer, audit } = await call((request) => then(requestAudit(request).deny('closed')));
  expect([answer.status, await answer.text(), audit.denied]).toEqual([403, 'Forbidden', true]);
  expect(answer.headers.get('audit-id')).toBe(audit.correlation.requestId);
});

const withDigest = (digest) => Object.assign(new Error('for Next.js'), { digest });
test.each([
  [
    withDigest('NEXT_REDIRECT;replace;/é?a=1;307;'),
    'success',
    { status: 307, location: '/%C3%A9?a=redacted' },
  ],
  [withDigest('NEXT_HTTP_ERROR_FALLBACK;404'), 'failure', { status: 404 }],
  [new Response(null, { status: 401 }), 'failure', { status: 401 }],
])('takes an answer that is thrown for an answer: %#', async (thrown, outcome, expected) => {
  const { answer, audit, response } = await call(() => Promise.reject(thrown));
  expect([audit.outcome, audit.errors, response]).toEqual([outcome, undefined, expected]);
  expect(answer).toBe(thrown);
});

test.each([
  ['Bun', undefined],
  ['Deno', Object.freeze({ status: 101 })],
])("passes %s's upgrade through", async (_, upgraded) => {
  const init = { headers: { upgrade: 'websocket' } };
  const { answer, audit, response } = await call(() => upgraded, { init });
  expect([audit.outcome, response]).toEqual(['success', { status: 101 }]);
  expect(answer).toBe(upgraded);
});

test('a handler that gives no response has not succeeded', async () => {
  expect((await call(() => {})).audit.outcome).toBe('failure');
});

test.each([undefined, 'bytes'])(
  'with logBodies, leaves a stream of type %s alone',
  async (type) => {
    const pull = vi.fn((stream) => stream.enqueue(new Uint8Array([49])));
    const endless = () => new ReadableStream({ type, pull }, { highWaterMark: 0 });
    const headers = { 'content-type': 'application/json' };
    const stream = endless();
    const { answer, response } = await call(() => new Response(stream, { headers }), {
      init: { method: 'POST', body: endless(), duplex: 'half', headers },
      options: { logBodies: true },
    });
    expect([pull.mock.calls.length, response.body]).toEqual([0, '[application/json]']);
    expect(answer.body).toBe(stream);
    expect((await answer.body.getReader().read()).value).toEqual(new Uint8Array([49]));
  },
);

test('records a whole body and leaves it to be read', async () => {
  const { answer, response } = await call(() => Response.json({ door: 'é' }), {
    options: { logBodies: true },
  });
  expect([response.body, await answer.text()]).toEqual([
    bodyOfResponse('{"door":"é"}'),
    '{"door":"é"}',
  ]);
});

test('nested wrappers write one record, and a request that is handled again gets another', async () => {
  const { audit, records } = inMemory();
  const handler = auditHandler(audit, auditHandler(audit, ok));
  const request = new Request('https://app.example/');
  const answers = [await handler(request), await handler(request)];
  expect(records().map(({ attributes }) => attributes.audit.correlation.requestId)).toEqual(
    answers.map(({ headers }) => headers.get('audit-id')),
  );
});

test('records the fields of a form that the handler reads', async () => {
  const body = new FormData();
  body.append('door', 'east');
  body.append('plan', new Blob(['zq81']));
  const { request, answer } = await call(
    async (request) => new Response((await request.formData()).get('door')),
    { init: { method: 'POST', body }, options: { logBodies: true, allowParams: ['door', 'plan'] } },
  );
  expect([await answer.text(), request.form]).toEqual([
    'east',
    [
      { name: 'door', values: ['east'] },
      { name: 'plan', values: ['redacted'] },
    ],
  ]);
});
