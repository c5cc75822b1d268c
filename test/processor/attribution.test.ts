// Whom an event names when requests share a real connection pool.
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import express from 'express';
import Fastify from 'fastify';
import { auditPlugin } from 'otel-audit/fastify';
import { auditRequests, requestAudit } from 'otel-audit/http';
import pg from 'pg';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { skipWithout } from '../support/harness.js';
import { hasPostgres, startPostgres } from '../support/postgres.mjs';
import { inMemory } from '../support/processors.js';
import { listen } from '../support/servers.js';

const USERS = Array.from({ length: 24 }, (_, i) => `user-${i}`);
const SLOW_QUERY = 'select pg_sleep(0.002)';

let postgres;
beforeAll(async () => void (postgres = hasPostgres && (await startPostgres())));
afterAll(() => postgres && postgres.close());
beforeEach((context) => skipWithout(context, hasPostgres, 'a Postgres server'));

const userOf = (request) => request.headers['x-user'];
const actorOf = (request) => ({
  actorUID: userOf(request),
  impersonatorUID: `as-${userOf(request)}`,
});
/** `entityId` says whose event it really is. */
const eventOf = (action, request) => ({ action, entity: 'row', entityId: userOf(request) });

/** Each serves `handle(request, done)` behind `steps`, which are `(request, next)`. */
const FRAMEWORKS = {
  express(audit, options, steps, handle) {
    const app = express().use(auditRequests(audit, options));
    for (const step of steps) app.use((request, _, next) => step(request, next));
    return listen(app.get('/', (request, response) => handle(request, () => response.end())));
  },
  async fastify(audit, options, steps, handle) {
    const app = Fastify({ forceCloseConnections: true });
    onTestFinished(() => app.close());
    await app.register(auditPlugin, { logger: audit, ...options });
    for (const step of steps)
      app.addHook('preHandler', (request, _, next) => void step(request, next));
    app.get('/', (request, reply) => void handle(request, () => reply.send()));
    return app.listen({ port: 0, host: '127.0.0.1' });
  },
};

describe.each(Object.entries(FRAMEWORKS))('under %s', (_, serve) => {
  function setUp({ connections = 2 } = {}) {
    const { audit, nodes, errors } = inMemory();
    const pool = new pg.Pool({ ...postgres.connection, max: connections });
    onTestFinished(() => pool.end());
    const requestIds = {};
    const named = (action) => nodes().filter((node) => node.action === action);
    const requests = () => nodes().filter(({ stage }) => stage === 'completion');
    /** Sends a request for each user, all at once, and waits for their records. */
    async function visit(origin, users) {
      const visitOnce = async (user) => {
        const response = await fetch(origin, { headers: { 'x-user': user, 'user-agent': user } });
        requestIds[user] = response.headers.get('audit-id');
        await response.arrayBuffer();
      };
      await Promise.all(users.map(visitOnce));
      await expect.poll(requests).toHaveLength(Object.keys(requestIds).length);
    }
    /** Each user has one of `found`, and all of it is that user's. */
    function expectOwn(found, users = USERS) {
      const seen = found.map(({ actor, correlation, afterRequest }) => ({
        actor,
        requestId: correlation.requestId,
        afterRequest,
      }));
      const expected = found.map(({ entityId: user }) => ({
        actor: { actorUID: user, impersonatorUID: `as-${user}`, ip: '127.0.0.1', userAgent: user },
        requestId: requestIds[user],
      }));
      expect(seen).toEqual(expected);
      expect(found.map(({ entityId }) => entityId).sort()).toEqual(users.toSorted());
      expect(errors).toEqual([]);
    }
    return { audit, pool, named, requests, requestIds, visit, expectOwn };
  }

  test("each safe way names the right user, where log in a pool's callback does not", async () => {
    const { audit, pool, named, visit, expectOwn } = setUp();
    const origin = await serve(audit, { actor: actorOf }, [], async (request, done) => {
      await pool.query(SLOW_QUERY);
      audit.log(eventOf('Awaited', request));
      const bound = AsyncResource.bind(() => audit.log(eventOf('Bound', request)));
      pool.query(SLOW_QUERY, () => {
        audit.log(eventOf('Unsafe', request));
        requestAudit(request).log(eventOf('ByRequest', request));
        bound();
        done();
      });
    });
    await visit(origin, USERS);
    for (const action of ['Awaited', 'Bound', 'ByRequest']) expectOwn(named(action));
    expect(named('Unsafe').some(({ actor, entityId }) => actor.actorUID !== entityId)).toBe(true);
  });

  test('an actor from a request that has ended is marked, and one that is given is not', async () => {
    const { audit, pool, named, visit, expectOwn } = setUp({ connections: 1 });
    const origin = await serve(audit, { actor: actorOf }, [], (request, done) =>
      pool.query(SLOW_QUERY, () => {
        const actor = { actorUID: userOf(request) };
        audit.log(eventOf('Inherited', request));
        audit.withContext({ tenantId: 't1' }, () => audit.start(eventOf('Nested', request)));
        audit.log({ ...eventOf('Given', request), actor });
        audit.withContext({ actor }, () => audit.log(eventOf('Given', request)));
        requestAudit(request).log(eventOf('ByRequest', request));
        done();
      }),
    );
    await visit(origin, ['ann']);
    await visit(origin, ['bob']);
    const marks = (action) => named(action).map((node) => [node.actor.actorUID, node.afterRequest]);
    const annTwice = [
      ['ann', undefined],
      ['ann', true],
    ];
    expect([marks('Inherited'), marks('Nested')]).toEqual([annTwice, annTwice]);
    expect(marks('Given')).toEqual(['ann', 'ann', 'bob', 'bob'].map((user) => [user, undefined]));
    expectOwn(named('ByRequest'), ['ann', 'bob']);
  });

  const ORDERS = {
    "before a middleware that goes on from a pool's callback": (signIn, query) => [signIn, query],
    "in a pool's callback": (signIn, query) => [
      (request, next) => query(request, () => signIn(request, next)),
      query,
    ],
  };

  test.each(Object.entries(ORDERS))('withContext(…, next) %s holds', async (_, stepsOf) => {
    const { audit, pool, named, requests, visit, expectOwn } = setUp();
    const steps = stepsOf(
      (request, next) =>
        audit.withContext({ actor: actorOf(request), tenantId: userOf(request) }, next),
      (_request, next) => pool.query(SLOW_QUERY, () => next()),
    );
    const origin = await serve(audit, {}, steps, (request, done) => {
      requestAudit(request).set({ entityId: userOf(request) });
      audit.log(eventOf('InHandler', request));
      pool.query(
        SLOW_QUERY,
        () => (requestAudit(request).log(eventOf('ByRequest', request)), done()),
      );
    });
    await visit(origin, USERS);
    for (const found of [requests(), named('InHandler'), named('ByRequest')]) {
      expectOwn(found);
      expect(found.map(({ tenantId }) => tenantId)).toEqual(found.map(({ entityId }) => entityId));
    }
  });

  test('a middleware can nest withContext', async () => {
    const { audit, pool, requests, visit } = setUp();
    const signIn = (request, next) =>
      audit.withContext({ tenantId: 't1' }, () =>
        audit.withContext({ actor: actorOf(request) }, next),
      );
    const query = (_request, next) => pool.query(SLOW_QUERY, () => next());
    await visit(await serve(audit, {}, [signIn, query], (_request, done) => done()), ['ann']);
    expect(requests()).toMatchObject([{ actor: { actorUID: 'ann' }, tenantId: 't1' }]);
  });

  test("a worker that one user's request started runs another's job fresh", async () => {
    const { audit, named, requestIds, visit } = setUp();
    const queue = new EventEmitter();
    async function work() {
      const [{ user }] = await once(queue, 'job');
      const actor = { actorUID: user };
      audit.withContext({ actor }, () => audit.log({ action: 'Stale', entity: 'job' }));
      audit.withContext({ fresh: true, actor }, () =>
        audit.log({ action: 'Fresh', entity: 'job' }),
      );
    }
    const origin = await serve(audit, { actor: actorOf }, [], (request, done) => {
      requestAudit(request).set({ tenantId: 't1', correlation: { sessionId: 's1' } });
      void work();
      done();
    });
    await visit(origin, ['ann']);
    queue.emit('job', { user: 'bob' });
    await expect.poll(() => named('Fresh')).toHaveLength(1);
    expect(named('Stale')).toMatchObject([
      { tenantId: 't1', correlation: { requestId: requestIds.ann, sessionId: 's1' } },
    ]);
    const [{ actor, tenantId, correlation, afterRequest }] = named('Fresh');
    expect({ actor, tenantId, correlation, afterRequest }).toEqual({ actor: { actorUID: 'bob' } });
  });
});
