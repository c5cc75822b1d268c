import { describe, expect, test } from 'vitest';
import { findCollector } from './support/collector.mjs';
import { skipWithout, start, tempDirectory, testReceiver } from './support/harness.js';
import { parseSaagie, unescapeSaagie } from './support/logstash.js';
import { appEnv, linesOf } from './support/processors.js';

async function run(name, args = [], env?) {
  const { code, stdout, stderr } = await start(process.execPath, [`examples/${name}`, ...args], {
    env,
  }).ended;
  expect(code, stderr).toBe(0);
  return stdout;
}
const jsonLines = async (name, args?) =>
  linesOf(await run(name, args)).map((line) => JSON.parse(line));

test('the token service records a grant and a denial', async () => {
  const expiryRemaining = expect.any(Number);
  expect(await jsonLines('token-service.mjs')).toMatchObject([
    {
      request: { status: 200 },
      pipeline: { buildBranch: 'trunk' },
      authorization: { authorized: true, expiryRemaining },
      token: { requestedProfile: 'deploy', matches: [{ value: 'trunk' }], expiryRemaining },
    },
    {
      request: { status: 403 },
      token: { attemptedPatterns: [{ value: 'spike' }] },
      error: 'the profile is for trunk only',
    },
  ]);
});

test("a login's three requests are correlated", async () => {
  const lines = await jsonLines('login.mjs');
  const [authorize, callback, token] = lines.filter(
    ({ message }) => message === 'HTTP Request Completed',
  );
  expect(new Set(lines.map(({ auditID }) => auditID)).size).toBe(3);
  expect(authorize).toMatchObject({
    authorizeID: expect.stringMatching(/^[0-9a-f]{64}$/),
    location: 'https://idp.example/login?state=redacted',
  });
  expect(callback).toMatchObject({
    authorizeID: authorize.authorizeID,
    sessionID: expect.any(String),
    params: { state: 'redacted' },
  });
  expect(token.sessionID).toBe(callback.sessionID);
  expect(lines.find(({ message }) => message === 'Session Started')).toMatchObject({
    auditID: callback.auditID,
    personalInfo: { username: 'redacted' },
  });
});

test.each(['express', 'fastify'])('Nest on %s records a guard and an error', async (platform) => {
  const lines = await jsonLines('nest.mjs', [platform]);
  const request = { path: '/reset/[REDACTED]', route: '/reset/:token' };
  expect(lines.map(({ Attributes }) => Attributes)).toMatchObject([
    { request, audit: { action: 'PasswordReset', outcome: 'success', actor: { actorUID: 'kim' } } },
    {
      request,
      response: { status: 403 },
      audit: {
        actor: { actorUID: 'lee' },
        denied: true,
        reason: 'not in the support team',
        errors: [{ name: 'ForbiddenException' }],
      },
    },
    {
      request,
      response: { status: 404 },
      audit: {
        outcome: 'failure',
        reason: 'no such token',
        errors: [{ name: 'NotFoundException' }],
      },
    },
  ]);
  expect(JSON.stringify(lines)).not.toContain('zq81');
});

test('GraphQL records each mutation, and a refusal inside a 200', async () => {
  const lines = await jsonLines('graphql.mjs');
  const { correlation } = lines[2].Attributes.audit;
  const asKim = { actor: { actorUID: 'kim' }, correlation };
  const refused = { outcome: 'failure', denied: true, reason: 'only an owner may delete' };
  expect(lines.map(({ Attributes }) => Attributes)).toMatchObject([
    {
      audit: { ...asKim, action: 'changePassword', outcome: 'success' },
      arguments: { password: '[REDACTED]' },
    },
    { audit: { ...asKim, ...refused, action: 'deleteProject' }, arguments: { id: 'p-7' } },
    { audit: { ...asKim, ...refused, action: 'HttpRequest' }, response: { status: 200 } },
  ]);
});

test('a task shows its steps and its failure, and no secret', async () => {
  const lines = await jsonLines('task.mjs');
  expect(
    lines.map(({ meta, stage, status }) => `${meta.stepId ?? 'task'} ${status ?? stage}`),
  ).toEqual([
    'task initiation',
    'render initiation',
    'render succeeded',
    'publish initiation',
    'publish failed',
    'task failed',
  ]);
  expect(lines[5]).toMatchObject({
    actor: { actorId: 'user:default/kim' },
    meta: { secrets: '[REDACTED]' },
    errors: [{ message: expect.stringContaining('cannot push') }],
  });
  expect(JSON.stringify(lines)).not.toContain('s3cr3t');
});

test('a creation, an update and a deletion show their changes', async () => {
  const sides = linesOf(await run('changes.mjs')).map((line) => {
    const pairs = Object.fromEntries(parseSaagie(line).pairs);
    return [
      pairs.action,
      ...[pairs.old, pairs.new].map((side) => side && JSON.parse(unescapeSaagie(side))),
    ];
  });
  const as = (role) => ({ role, email: 'redacted' });
  expect(sides).toEqual([
    ['CREATE', undefined, as('viewer')],
    ['UPDATE', as('viewer'), as('editor')],
    ['DELETE', as('editor'), undefined],
  ]);
});

test('a pino application sends each record once', async () => {
  const receiver = await testReceiver();
  await run('pino-app.cjs', [], {
    ...appEnv(receiver, tempDirectory()),
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  });
  expect(receiver.records.map(({ eventName, body }) => eventName ?? body).sort()).toEqual([
    'OrderRefunded',
    'cache warmed',
  ]);
  expect(receiver.records.find(({ eventName }) => eventName).attributes).toMatchObject({
    audit: { entity: 'order', actor: { actorUID: '17' } },
    orderId: 'o-88',
  });
});

describe('the demo loses no audit record', () => {
  const SUMMARY =
    /"apiKey": "\[REDACTED\]"[^]*Audit records: +300 sent, 300 received\nOrdinary records: +300 sent, \d+ received/;

  test('on its own', async () => {
    expect(await run('demo/run.mjs')).toMatch(SUMMARY);
  });

  test('through the Collector', async (context) => {
    skipWithout(context, await findCollector(), 'a Collector, or Go to build one');
    expect(await run('demo/run.mjs', ['--collector'])).toMatch(SUMMARY);
  });
});
