// A login's three requests, tied together as in Pinniped: by login attempt, then by session.
import Fastify from 'fastify';
import { AuditLogRecordProcessor, hashSecret, StdoutAuditExporter } from 'otel-audit';
import { auditPlugin, requestAudit } from 'otel-audit/fastify';
import { pinniped } from 'otel-audit/formats';

const processor = new AuditLogRecordProcessor({
  exporters: [new StdoutAuditExporter({ format: pinniped })],
});
const audit = processor.getLogger('login');
const sessionsByCode = new Map();
const app = Fastify();
await app.register(auditPlugin, { logger: audit, logArrival: true, allowParams: ['client_id'] });

app.get('/authorize', (request, reply) => {
  const state = crypto.randomUUID();
  requestAudit(request).set({ correlation: { authorizeId: hashSecret(state) } });
  reply.redirect(`https://idp.example/login?state=${state}`, 303);
});

app.get('/callback', async (request) => {
  const [code, sessionId] = [crypto.randomUUID(), crypto.randomUUID()];
  sessionsByCode.set(code, sessionId);
  requestAudit(request).set({
    correlation: { authorizeId: hashSecret(request.query.state), sessionId },
  });
  const personalInfo = { username: 'kim@harbour.example', groups: ['crane-operators'] };
  audit.log({ action: 'Session Started', entity: 'session', context: { personalInfo } });
  return { code };
});

app.post('/token', async (request) => {
  requestAudit(request).set({ correlation: { sessionId: sessionsByCode.get(request.query.code) } });
  audit.log({ action: 'Session Found', entity: 'session' });
  return { access_token: crypto.randomUUID() };
});

const origin = await app.listen({ host: '127.0.0.1', port: 0 });
const redirect = await fetch(`${origin}/authorize?client_id=cli`, { redirect: 'manual' });
const { search } = new URL(redirect.headers.get('location'));
const { code } = await (await fetch(`${origin}/callback${search}`)).json();
await fetch(`${origin}/token?code=${code}`, { method: 'POST' });
await app.close();
