import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { bodyOfResponse, serve, SUBJECTS } from '../support/frameworks.js';
import { EVENT } from '../support/processors.js';

describe.each(SUBJECTS)('$name', ({ name: framework, overHttp2, hasMiddleware, settles }) => {
  const asRecorded = (json) => (settles ? bodyOfResponse(json) : json);
  const isWrapper = framework.startsWith('fetch');

  test('writes one record with a fresh id', async () => {
    const { call, records, errors } = await serve(framework, undefined, { allowParams: ['sort'] });
    const { audit, request, response, answer } = await call(
      '/doors/d1?sort=name&sort=age&q=private',
      { headers: { 'audit-id': 'mine', 'user-agent': 'kiosk/2' } },
    );
    expect(answer.headers.get('audit-id')).toMatch(/^[0-9a-f-]{36}$/);
    expect(audit).toMatchObject({
      action: 'HttpRequest',
      outcome: 'success',
      stage: 'completion',
      durationMillis: expect.any(Number),
      actor: { actorUID: 'unknown', ip: '127.0.0.1', userAgent: 'kiosk/2' },
      correlation: { requestId: answer.headers.get('audit-id') },
    });
    expect(request).toEqual({
      method: 'GET',
      path: '/doors/d1',
      route: '/doors/:door',
      protocol: overHttp2 ? 'HTTP/2.0' : 'HTTP/1.1',
      host: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      peer: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      params: { door: 'redacted' },
      query: [
        { name: 'sort', values: ['name', 'age'] },
        { name: 'q', values: ['redacted'] },
      ],
    });
    expect([response, records().length, errors]).toEqual([{ status: 200 }, 1, []]);
  });

  test.each([
    [
      'throws',
      (error) => {
        throw error;
      },
    ],
    ['rejects', (error) => sleep(1).then(() => Promise.reject(error))],
  ])('records a handler that %s, and passes the error on', async (_, fail) => {
    const error = Object.assign(new RangeError('no such door'), { code: 'E_DOOR' });
    const { call, caught } = await serve(framework, () => fail(error));
    const { audit, response, answer } = await call('/doors');
    expect(audit).toMatchObject({
      outcome: 'failure',
      errors: [{ name: 'RangeError', message: 'no such door', code: 'E_DOOR' }],
    });
    // A wrapped handler that throws leaves the answer to its server.
    expect([answer.status, response.status]).toEqual([500, isWrapper ? undefined : 500]);
    expect(caught[0]).toBe(error);
  });

  test('takes what handlers learn', async () => {
    const expiry = new Date(Date.now() - 60_000);
    const { call, written } = await serve(framework, ({ record, response, audit }) => {
      const door = { locked: true };
      record.set({
        actor: { actorUID: '8' },
        before: door,
        context: { authorization: { authorized: true }, pipeline: { job: undefined }, token: {} },
      });
      door.locked = false;
      audit.log({ action: 'BoltMoved', entity: 'bolt' });
      record.set({
        ...EVENT,
        after: door,
        correlation: { requestId: 'mine', sessionId: 's1' },
        context: {
          authorization: { expiry: expiry / 1000 },
          request: { method: 'FORGED', note: 'kept' },
        },
      });
      response.end();
    });
    const { answer } = await call('/doors');
    const [inner, outer] = await written(2);
    const requestId = answer.headers.get('audit-id');
    expect(inner.audit).toMatchObject({
      actor: { actorUID: '8', ip: '127.0.0.1' },
      correlation: { requestId },
    });
    expect(outer.audit).toMatchObject({
      ...EVENT,
      actor: { actorUID: '8' },
      changes: [{ path: 'locked', old: 'true', new: 'false' }],
      correlation: { requestId, sessionId: 's1' },
    });
    expect(outer).toMatchObject({
      authorization: { authorized: true, expiry: expiry.toISOString() },
      request: { method: 'GET', note: 'kept' },
    });
    expect(outer.authorization.expiryRemaining).toBeLessThanOrEqual(-60_000);
    expect(Object.keys(outer).filter((key) => ['pipeline', 'token'].includes(key))).toEqual([]);
  });

  test('claims no deletion when it fails, and keeps what was observed beside a large context', async () => {
    const context = Object.fromEntries(
      Array.from({ length: 40 }, (_, i) => [`part${i}`, 'x'.repeat(50_000)]),
    );
    const { call } = await serve(framework, ({ record }) =>
      record.deny('locked', { before: { role: 'a' }, context }),
    );
    const { audit, request, response } = await call('/doors');
    expect([audit.changes, request.path, response.status]).toEqual([undefined, '/doors', 403]);
  });

  test('keeps a secret route parameter out of redirects and errors', async () => {
    const { call } = await serve(framework, ({ record, response }) => {
      record.set({ error: new Error('no invite zq81'), reason: 'zq81 has expired' });
      response.setHeader('location', '/invites/zq81/done');
      response.end();
    });
    const { audit, response } = await call('/invites/zq81/accept');
    expect([response.location, audit.errors[0].message, audit.reason]).toEqual([
      '/invites/[REDACTED]/done',
      'no invite [REDACTED]',
      '[REDACTED] has expired',
    ]);
  });

  test("keeps the URL's secrets out of a body or an error that repeats them", async () => {
    const echo = ({ record, raw, response }) => {
      record.set({ error: new Error(`no invite ${raw.url.split('/')[2]}`) });
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify({ missing: raw.url }));
    };
    const { call } = await serve(framework, echo, { logBodies: true });
    const { audit, response } = await call('/invites/zq%2B81/accept?c=k7');
    expect([audit.errors[0].message, response.body]).toEqual([
      'no invite [REDACTED]',
      asRecorded('{"missing":"/invites/[REDACTED]/accept?c=redacted"}'),
    ]);
  });

  test('denies with a bare Forbidden', async () => {
    const { call } = await serve(framework, ({ record }) =>
      record.deny('not in group night-shift'),
    );
    const { answer, body, audit, response } = await call('/doors');
    expect([answer.status, body, answer.headers.has('audit-id'), response]).toEqual([
      403,
      'Forbidden',
      true,
      { status: 403 },
    ]);
    expect(audit).toMatchObject({
      outcome: 'failure',
      denied: true,
      reason: 'not in group night-shift',
      errors: [{ message: 'not in group night-shift' }],
    });
  });

  test("records a handler's own 404", async () => {
    const { call } = await serve(framework, ({ response }) => response.writeHead(404).end());
    expect(await call('/invites/zq81/accept')).toMatchObject({
      audit: { outcome: 'failure' },
      request: { path: '/invites/[REDACTED]/accept' },
      response: { status: 404 },
    });
  });

  test('says for whom, as whom and in which tenant', async () => {
    const actor = { actorUID: '8', type: 'user', impersonatorUID: 'support-2' };
    const handle = ({ record, response, audit }) => {
      record.set({ tenantId: 'harbour', activity: 'read', reason: 'ticket 114' });
      audit.log(EVENT);
      response.end();
    };
    const { call, nodes, errors } = await serve(framework, handle, { actor: () => actor });
    await call('/doors');
    expect(nodes()).toMatchObject([
      { actor, tenantId: 'harbour' },
      { actor, tenantId: 'harbour', activity: 'read', reason: 'ticket 114' },
    ]);
    expect([nodes()[0].reason, errors]).toEqual([undefined, []]);
  });

  test("logs for its own request in another's context, which is marked once it has ended", async () => {
    let inFirst;
    const handle = ({ record, raw, response, audit }) => {
      record.set({ actor: { actorUID: raw.headers['x-user'] } });
      inFirst?.(() => (record.log(EVENT), audit.log(EVENT)));
      inFirst ??= AsyncLocalStorage.snapshot();
      response.end();
    };
    const { call, nodes } = await serve(framework, handle);
    await call('/doors', { headers: { 'x-user': 'ann' } });
    const { audit } = await call('/doors', { headers: { 'x-user': 'bob' } });
    expect(nodes().map(({ actor, afterRequest }) => [actor.actorUID, afterRequest])).toEqual([
      ['ann', undefined],
      ['bob', undefined],
      ['ann', true],
      ['bob', undefined],
    ]);
    expect(nodes()[1].correlation).toEqual(audit.correlation);
  });

  const change = { before: { role: 'viewer' }, after: { role: 'owner' } };
  test.each([
    ['throws', 0, ({ record }) => (record.set(change), JSON.parse('{'))],
    [
      'answers 409',
      0,
      ({ record, response }) => (record.set(change), response.writeHead(409).end()),
    ],
    ['denies', 0, ({ record }) => (record.set(change), record.deny('no'))],
    [
      'says what its failure changed',
      1,
      ({ record, response }) => (record.set({ ...change, outcome: 'failure' }), response.end()),
    ],
  ])('a handler that %s lists %i changes', async (_, count, handle) => {
    const { audit } = await (await serve(framework, handle)).call('/doors');
    expect([audit.outcome, audit.changes?.length ?? 0]).toEqual(['failure', count]);
  });

  if (hasMiddleware) {
    test('keeps the actor of withContext after a middleware that goes on from a pool', async () => {
      const inPool = AsyncLocalStorage.snapshot();
      const around = (audit) => [
        (next) => audit.withContext({ actor: { actorUID: '9' } }, next),
        (next) => new Promise((resolve) => inPool(setImmediate, () => resolve(next()))),
      ];
      const handle = ({ response, audit }) => (audit.log(EVENT), response.end());
      const { call, nodes } = await serve(framework, handle, { around });
      const { audit } = await call('/doors');
      const expected = {
        actor: { actorUID: '9', ip: '127.0.0.1' },
        correlation: audit.correlation,
      };
      expect(nodes()).toMatchObject([expected, expected]);
    });

    test('knows the actor of a logout', async () => {
      const { call } = await serve(
        framework,
        ({ request, response }) => (delete request.user, response.end()),
        {
          around: () => [(next, request) => ((request.user = { id: '8' }), next())],
          actor: (request) => ({ actorUID: request.user.id }),
        },
      );
      expect((await call('/doors')).audit.actor.actorUID).toBe('8');
    });
  }

  test('skips health probes and unknown paths unless asked', async () => {
    for (const [options, expected] of [
      [{ logArrival: true }, ['/doors', '/doors']],
      [{ ignorePaths: [], logUnmatched: true }, ['/healthz', '/nowhere', '/doors']],
    ]) {
      const { send, written } = await serve(framework, undefined, options);
      for (const path of ['/healthz?probe=1', '/nowhere', '/doors'])
        await (await send(path)).text();
      expect((await written(expected.length)).map(({ request }) => request.path)).toEqual(expected);
    }
  });

  test('writes the arrival before the handler runs, with secrets masked', async () => {
    let atHandler;
    const server = await serve(
      framework,
      ({ response }) => ((atHandler = server.records()), response.end()),
      { logArrival: true },
    );
    await server.call('/invites/zq81/accept');
    expect(atHandler).toMatchObject([
      {
        attributes: {
          audit: { stage: 'initiation' },
          request: { path: '/invites/[REDACTED]/accept' },
        },
      },
    ]);
  });

  test('records no secret from any URL', async () => {
    const handle = ({ record, raw, response }) => {
      record.set({ error: new Error(`cannot serve ${raw.url}`) });
      response.setHeader(
        'location',
        'https://kim:zq81@idp.example/in;sid=zq81?next=zq81&error=denied&zq81#access_token=zq81',
      );
      response.end();
    };
    const { send, written } = await serve(framework, handle, {
      allowParams: ['back', 'password', 'token'],
    });
    await send('/invites/%7Aq81/accept?back=https://a.example/?s%3Dzq81&password=zq81&x=zq81&zq81');
    const [attributes] = await written(1);
    expect(JSON.stringify(attributes)).not.toContain('q81');
    expect(attributes.request.path).toBe('/invites/[REDACTED]/accept');
    expect(attributes.request.query[0].values).toEqual(['https://a.example/?s=redacted']);
    expect(attributes.response.location).toBe(
      'https://redacted@idp.example/in;sid=redacted?next=redacted&error=denied&redacted#access_token=redacted',
    );
  });

  test('records bodies only on request, masked and bounded', async () => {
    const handle = ({ response }) => {
      response.setHeader('content-type', 'application/json');
      response.end('{"accessToken":"zq81","ttl":60}');
    };
    const post = (body, type = 'application/json') => ({
      method: 'POST',
      body,
      headers: { 'content-type': type },
    });
    const off = await (await serve(framework, handle)).call('/doors', post('{"a":1}'));
    expect([off.request.body, off.response.body]).toEqual([undefined, undefined]);
    const { call } = await serve(framework, handle, {
      logBodies: true,
      allowParams: ['grant_type'],
    });
    const on = await call('/doors', post('{"user":"kim","password":"zq81"}'));
    expect([on.request.body, on.response.body]).toEqual([
      '{"user":"kim","password":"[REDACTED]"}',
      asRecorded('{"accessToken":"[REDACTED]","ttl":60}'),
    ]);
    expect(
      (await call('/doors', post(JSON.stringify({ text: 'a '.repeat(20_000) })))).request.body
        .length,
    ).toBeLessThanOrEqual(8192);
    const { request } = await call(
      '/doors',
      post('grant_type=refresh&code=zq81', 'application/x-www-form-urlencoded'),
    );
    expect([request.form, request.body]).toEqual([
      [
        { name: 'grant_type', values: ['refresh'] },
        { name: 'code', values: ['redacted'] },
      ],
      undefined,
    ]);
  });
});

test('names that a client chooses do not become fields', async () => {
  const { origin, written } = await serve('Express 5', undefined, { logBodies: true });
  for (let i = 0; i < 1500; i++) {
    await (
      await fetch(`${origin}/doors?q${i}=1`, {
        method: 'POST',
        body: `{"b${i}":1}`,
        headers: { 'content-type': 'application/json' },
      })
    ).text();
  }
  const keys = new Set();
  JSON.stringify(await written(1500), (key, value) => (keys.add(key), value));
  expect([...keys].filter((key) => /^[qb]\d/.test(key))).toEqual([]);
});

test('an actor callback that throws is reported, and the record is written', async () => {
  const { call, codes } = await serve('Express 5', undefined, {
    actor: (request) => ({ actorUID: request.user.id }),
  });
  expect([(await call('/doors')).audit.actor.ip, codes()]).toEqual([
    '127.0.0.1',
    ['CALLBACK_FAILED'],
  ]);
});
