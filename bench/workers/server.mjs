// A server with one JSON route, behind our middleware or pino-http.
import { createServer } from 'node:http';
import { join } from 'node:path';
import pino from 'pino';
import pinoHttp from 'pino-http';
import { cpuMicrosSince, durableProcessor, settings } from '../support/subjects.mjs';

const { subject, framework, directory } = settings;
const processor = subject === 'ours' ? durableProcessor(settings) : undefined;
const logger = processor?.getLogger('http');
const logRequest = logger
  ? undefined
  : pinoHttp({}, pino.destination({ dest: join(directory, 'log'), sync: true }));
const invoice = { id: 'inv_20418', amount: 1249.5 };
const ROUTE = '/invoices/:id';

const nodeMiddleware = async () =>
  logRequest ?? (await import('otel-audit/http')).auditRequests(logger);

// Each loads only its own framework, and gives a server that is ready to listen.
const SERVERS = {
  async 'node:http'() {
    const middleware = await nodeMiddleware();
    return createServer((request, response) =>
      middleware(request, response, () => response.end(JSON.stringify(invoice))),
    );
  },
  async Express() {
    const { default: express } = await import('express');
    const app = express().use(await nodeMiddleware());
    return createServer(app.get(ROUTE, (_request, response) => response.json(invoice)));
  },
  async Fastify() {
    const app = (await import('fastify')).fastify();
    if (logger) await app.register((await import('otel-audit/fastify')).auditPlugin, { logger });
    else
      app.addHook('onRequest', (request, reply, done) => logRequest(request.raw, reply.raw, done));
    await app.get(ROUTE, async () => invoice).ready();
    return app.server;
  },
  async Hono() {
    const app = new (await import('hono')).Hono();
    if (logger) app.use((await import('otel-audit/hono')).auditRequests(logger));
    else app.use((c, next) => (logRequest(c.env.incoming, c.env.outgoing), next()));
    const { createAdaptorServer } = await import('@hono/node-server');
    return createAdaptorServer(app.get(ROUTE, (c) => c.json(invoice)));
  },
};

const server = await SERVERS[framework]();
server.listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));

let start = process.cpuUsage();
process.on('message', async (message) => {
  if (message === 'exit') process.exit();
  await processor?.forceFlush();
  process.send({ cpuMicros: cpuMicrosSince(start) });
  start = process.cpuUsage();
});
