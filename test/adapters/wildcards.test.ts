// A route with a wildcard takes requests whose path holds the secret of another route.
import Router from '@koa/router';
import express5 from 'express';
import express4 from 'express4';
import fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { auditPlugin } from 'otel-audit/fastify';
import * as forHono from 'otel-audit/hono';
import { auditRequests } from 'otel-audit/http';
import * as forKoa from 'otel-audit/koa';
import { describe, expect, test } from 'vitest';
import { fetchListener } from '../support/frameworks.js';
import { inMemory } from '../support/processors.js';
import { listen } from '../support/servers.js';

const ROUTE = '/reset/:token';
const never = () => expect.unreachable();

const onExpress = (express, wildcard) => (logger, options, status) =>
  express()
    .use(auditRequests(logger, options))
    .all(wildcard, (_request, response) => response.status(status).end())
    .post(ROUTE, never);

/** Each answers every request with `status`, from a wildcard beside the route with the secret. */
const APPLICATIONS = {
  'Express 4': onExpress(express4, '*'),
  'Express 5': onExpress(express5, '/*rest'),
  async Fastify(logger, options, status) {
    const app = fastify();
    await app.register(auditPlugin, { logger, ...options });
    app.all('/*', (_request, reply) => reply.code(status).send());
    await app.post(ROUTE, never).ready();
    return app.routing;
  },
  Koa(logger, options, status) {
    const router = new Router().all('/*rest', (ctx) => (ctx.status = status)).post(ROUTE, never);
    return new Koa().use(forKoa.auditRequests(logger, options)).use(router.routes()).callback();
  },
  Hono(logger, options, status) {
    const app = new Hono().use(forHono.auditRequests(logger, options));
    return fetchListener(app.all('*', (c) => c.body(null, status)).post(ROUTE, never).fetch);
  },
};

describe.each(Object.entries(APPLICATIONS))('%s', (_, start) => {
  async function requestOf(method, path, status, options = {}) {
    const { audit, records } = inMemory();
    await fetch((await listen(await start(audit, options, status))) + path, { method });
    await expect.poll(records).toHaveLength(1);
    return records()[0].attributes.request;
  }

  test.each([
    ['a preflight', 'OPTIONS', 'zq81', 204],
    ['a refusal', 'GET', 'zq81', 401],
    ['the page that a link opens', 'GET', 'zq81zq81zq81zq81', 200],
  ])('masks the secret in %s', async (_, method, token, status) => {
    const { path, route } = await requestOf(method, `/reset/${token}`, status);
    expect([path, route]).toEqual(['/reset/[REDACTED]', expect.stringContaining('*')]);
  });

  test('keeps a path that holds none', async () => {
    expect((await requestOf('GET', '/files/Q3.pdf', 200)).path).toBe('/files/Q3.pdf');
  });

  test('prefers a pattern in routes', async () => {
    const request = await requestOf('GET', '/join/open', 200, { routes: ['/join/:token'] });
    expect(request).toMatchObject({ path: '/join/[REDACTED]', route: '/join/:token' });
  });
});

test('Koa records the route that a wildcard passes the request on to', async () => {
  const { audit, records } = inMemory();
  const router = new Router()
    .all('/*rest', (_ctx, next) => next())
    .get(ROUTE, (ctx) => (ctx.status = 204));
  const app = new Koa().use(forKoa.auditRequests(audit)).use(router.routes());
  await fetch(`${await listen(app.callback())}/reset/zq81`);
  await expect.poll(() => records()[0]?.attributes.request.route).toBe(ROUTE);
});
