// Compiled by types.test.ts, and never run. Each expected error must occur, or the compiler objects.
import { createServer } from 'node:http';
import { createServer as createHttp2Server, type Http2ServerRequest } from 'node:http2';
import Router from '@koa/router';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import type { Actor, AuditLogger } from 'otel-audit';
import { auditPlugin } from 'otel-audit/fastify';
import * as forFetch from 'otel-audit/fetch';
import * as forHono from 'otel-audit/hono';
import * as forHttp from 'otel-audit/http';
import * as forKoa from 'otel-audit/koa';

declare const logger: AuditLogger;
declare module 'fastify' {
  interface FastifyRequest {
    user?: Actor;
  }
}

Fastify().register(auditPlugin, { logger, actor: (request) => request.user });

const audit = forHttp.auditRequests(logger);
createServer(express().use(audit)).on('upgrade', (request, socket) =>
  audit(request, socket, () => {}),
);
const auditHttp2 = forHttp.auditRequests<Http2ServerRequest>(logger);
createHttp2Server((request, response) =>
  auditHttp2(request, response, () =>
    forHttp.requestAudit(request).log({ action: 'Read', entity: 'door', outcome: 'denied' }),
  ),
);

type Env = { Variables: { user: Actor } };
new Hono<Env>()
  .use(forHono.auditRequests(logger, { actor: (c) => c.get('user') }))
  // @ts-expect-error An unknown variable.
  .use(forHono.auditRequests<Env>(logger, { actor: (c) => c.get('visitor') }))
  .get('/:id', (c) => forHono.requestAudit(c).deny('closed'));

new Koa<{ user: Actor }>()
  .use(forKoa.auditRequests(logger, { actor: (ctx) => ctx.state.user }))
  // @ts-expect-error An unknown member of the state.
  .use(forKoa.auditRequests<{ user: Actor }>(logger, { actor: (ctx) => ctx.state.visitor }))
  .use(new Router().get('/', (ctx) => forKoa.requestAudit(ctx).deny('closed')).routes());

type NextRequest = Request & { user: Actor };
type RouteContext = { params: Promise<{ id: string }> };
forFetch.auditHandler(
  logger,
  async (request: NextRequest, { params }: RouteContext) =>
    (await params).id ? Response.json({}) : forFetch.requestAudit(request).deny('closed'),
  { actor: (request) => request.user },
) satisfies (request: NextRequest, context: RouteContext) => Promise<Response>;
forFetch.auditHandler(logger, (request) => new Response(request.url)) satisfies (
  request: Request,
) => Promise<Response>;
