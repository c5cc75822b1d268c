// One request to each installed framework, with the actor taken from the framework's own request.
import { once } from 'node:events';
import express from 'express';
import Fastify from 'fastify';
import { AuditLogRecordProcessor } from 'otel-audit';
import { auditPlugin } from 'otel-audit/fastify';
import { auditRequests } from 'otel-audit/http';

const logger = new AuditLogRecordProcessor().getLogger('http');
const server = express()
  .use(auditRequests(logger, { actor: () => ({ actorUID: 'express' }) }))
  .get('/reset/:token', (_, response) => response.send('done'))
  .listen(0, '127.0.0.1');
await once(server, 'listening');
await fetch(`http://127.0.0.1:${server.address().port}/reset/abc`);
server.close();

const app = Fastify();
await app.register(auditPlugin, { logger, actor: () => ({ actorUID: 'fastify' }) });
app.get('/reset/:token', async () => 'done');
await fetch(`${await app.listen({ host: '127.0.0.1', port: 0 })}/reset/abc`);
await app.close();
