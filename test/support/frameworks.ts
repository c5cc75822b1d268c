import { getRequestListener } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import Router from '@koa/router';
import express5 from 'express';
import express4 from 'express4';
import fastify5 from 'fastify';
import fastify4 from 'fastify4';
import { Hono } from 'hono';
import Koa from 'koa';
import multer from 'multer';
import * as forFastify from 'otel-audit/fastify';
import * as forFetch from 'otel-audit/fetch';
import * as forHono from 'otel-audit/hono';
import * as forHttp from 'otel-audit/http';
import * as forKoa from 'otel-audit/koa';
import { expect, onTestFinished } from 'vitest';
import { inMemory } from './processors.js';
import { fetchOverHttp2, listen } from './servers.js';

// The same application on each framework. It has these routes, parses bodies, and answers an error
// with 500. `handle` gets the framework's `request`, its `record`, Node's `raw` request, and a
// `response` to write to. Each of `around` is a middleware, `(next, request) => …`.
const ROUTES = ['/healthz', '/doors', '/doors/:door', '/invites/:token/accept'];

const isRouted = (url) =>
  ROUTES.some((route) =>
    new RegExp(`^${route.replace(/:\w+/g, '[^/]+')}$`).test(new URL(url, 'http://host').pathname),
  );

/** Serves a handler of the Fetch API, and leaves the test's globals alone. */
export const fetchListener = (handler) =>
  getRequestListener(handler, { overrideGlobalObjects: false });

/** Turns what a handler writes, as it would to Node's response, into a `Response`. */
async function webResponse(write) {
  const init = { headers: new Headers() };
  let body = null;
  const response = {
    setHeader: (name, value) => (init.headers.set(name, value), response),
    writeHead: (status) => ((init.status = status), response),
    end: (text = null) => ((body = text), response),
  };
  await write(response);
  return new Response(body, init);
}

const drain = (request) =>
  new Promise((resolve, reject) => request.on('end', resolve).on('error', reject).resume());

function onNode({ audit, options, handle, caught, overHttp2 }) {
  const middleware = forHttp.auditRequests(audit, { routes: ROUTES, ...options });
  const serve = async (request, response) => {
    if (!isRouted(request.url)) return response.writeHead(404).end();
    await drain(request);
    return handle({ request, record: forHttp.requestAudit(request), raw: request, response });
  };
  const listener = (request, response) =>
    middleware(request, response, () => serve(request, response)).catch(
      (error) => (caught.push(error), response.writeHead(500).end()),
    );
  return listen(listener, { overHttp2 });
}

function onExpress(express, { audit, options, handle, caught, around }) {
  const app = express().use(
    forHttp.auditRequests(audit, options),
    express.json(),
    express.urlencoded({ extended: false }),
    multer().any(),
    ...around.map((middleware) => (request, _response, next) => middleware(next, request)),
  );
  for (const route of ROUTES) {
    app.all(route, (request, response, next) => {
      const record = forHttp.requestAudit(request);
      handle({ request, record, raw: request, response })?.catch?.(next);
    });
  }
  return listen(
    app.use((error, _request, response, _next) => (caught.push(error), response.status(500).end())),
  );
}

async function onFastify(fastify, { audit, options, handle, caught, around, overHttp2 }) {
  const app = fastify(overHttp2 ? { http2: true } : { forceCloseConnections: true });
  await app.register(forFastify.auditPlugin, { logger: audit, ...options });
  app.addContentTypeParser('*', (_request, payload, done) =>
    payload.resume().on('end', () => done(null)),
  );
  app.setErrorHandler(
    (error, _request, reply) => void (caught.push(error), reply.code(500).send()),
  );
  for (const middleware of around)
    app.addHook('onRequest', (request, _reply, done) => void middleware(done, request));
  for (const route of ROUTES) {
    app.all(route, async (request, reply) => {
      const record = forFastify.requestAudit(request);
      await handle({ request, record, raw: request.raw, response: reply.raw });
      reply.hijack();
    });
  }
  onTestFinished(() => app.close());
  return app.listen({ host: '127.0.0.1', port: 0 });
}

function onKoa({ audit, options, handle, caught, around, overHttp2 }) {
  const router = new Router().all(ROUTES, async (ctx) => {
    await drain(ctx.req);
    ctx.status = 200;
    await handle({
      request: ctx,
      record: forKoa.requestAudit(ctx),
      raw: ctx.req,
      response: ctx.res,
    });
    ctx.respond = false;
  });
  const app = new Koa()
    .use(forKoa.auditRequests(audit, options))
    .use((ctx, next) => next().catch((error) => (caught.push(error), (ctx.status = 500))));
  for (const middleware of around) app.use((ctx, next) => middleware(next, ctx));
  app.silent = true;
  return listen(app.use(router.routes()).callback(), { overHttp2 });
}

function onHono(hasNodeResponse, { audit, options, handle, caught, around, overHttp2 }) {
  const app = new Hono().use(forHono.auditRequests(audit, options));
  for (const middleware of around) app.use((c, next) => middleware(next, c));
  for (const route of ROUTES) {
    app.all(route, async (c) => {
      await c.req.text();
      const given = { request: c, record: forHono.requestAudit(c), raw: c.env.incoming };
      if (!hasNodeResponse) return webResponse((response) => handle({ ...given, response }));
      await handle({ ...given, response: c.env.outgoing });
      return RESPONSE_ALREADY_SENT;
    });
  }
  app.onError((error, c) => (caught.push(error), c.body(null, 500)));
  const serve = (request, env) =>
    app.fetch(request, hasNodeResponse ? env : { incoming: env.incoming });
  return listen(fetchListener(serve), { overHttp2 });
}

function onFetch({ audit, options, handle, caught, overHttp2 }) {
  const serve = async (request, { incoming }) => {
    if (!isRouted(request.url)) return new Response(null, { status: 404 });
    await request.text();
    const record = forFetch.requestAudit(request);
    return webResponse((response) => handle({ request, record, raw: incoming, response }));
  };
  const handler = forFetch.auditHandler(audit, serve, { routes: ROUTES, ...options });
  const answerErrors = (...args) =>
    handler(...args).catch((error) => (caught.push(error), new Response(null, { status: 500 })));
  return listen(fetchListener(answerErrors), { overHttp2 });
}

// `settles`: the record is written when the handler settles, and not when the response has left.
const FRAMEWORKS = {
  'node:http': { start: onNode, hasHttp2: true },
  'Express 4': { start: (app) => onExpress(express4, app), hasMiddleware: true },
  'Express 5': { start: (app) => onExpress(express5, app), hasMiddleware: true },
  'Fastify 4': { start: (app) => onFastify(fastify4, app), hasMiddleware: true, hasHttp2: true },
  Fastify: { start: (app) => onFastify(fastify5, app), hasMiddleware: true, hasHttp2: true },
  Koa: { start: onKoa, hasMiddleware: true, hasHttp2: true },
  Hono: { start: (app) => onHono(true, app), hasMiddleware: true, hasHttp2: true },
  'Hono on the Fetch API': {
    start: (app) => onHono(false, app),
    hasMiddleware: true,
    settles: true,
  },
  fetch: { start: onFetch, hasHttp2: true, settles: true },
};

/** Each framework over each protocol that it offers, by name. */
export const SUBJECTS = Object.entries(FRAMEWORKS).flatMap(([name, traits]) => [
  { name, ...traits, overHttp2: false },
  ...(traits.hasHttp2 ? [{ name: `${name} over HTTP/2`, ...traits, overHttp2: true }] : []),
]);

export async function serve(
  subject,
  handle = ({ response }) => response.end('ok'),
  { around = () => [], ...options } = {},
) {
  const { start, overHttp2 } = SUBJECTS.find(({ name }) => name === subject);
  const made = inMemory();
  const { audit } = made;
  const caught = [];
  const origin = await start({
    audit,
    options,
    handle: (exchange) => handle({ ...exchange, audit }),
    around: around(audit),
    caught,
    overHttp2,
  });
  const written = async (count) => {
    await expect.poll(() => made.records().length).toBeGreaterThanOrEqual(count);
    return made.records().map(({ attributes }) => attributes);
  };
  const send = (path, init?) =>
    (overHttp2 ? fetchOverHttp2 : fetch)(origin + path, { redirect: 'manual', ...init });
  /** Makes a request, and returns the answer with the attributes of its completion record. */
  const call = async (path, init?) => {
    const count = made.records().length;
    const answer = await send(path, init);
    const body = await answer.text();
    const completion = () =>
      made
        .records()
        .slice(count)
        .findLast(({ attributes }) => attributes.request && attributes.audit.stage === 'completion')
        ?.attributes;
    await expect.poll(completion).toBeDefined();
    return { ...completion(), answer, body };
  };
  return { ...made, origin, caught, written, send, call };
}

/** From Node.js 24 on, a `Response` does not show whether its body is whole, so none is recorded. */
export const bodyOfResponse = (json) =>
  Number.parseInt(process.versions.node) < 24 ? json : '[application/json]';
