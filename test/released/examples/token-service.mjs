// A token service that records a granted and a denied request, in chinmina's format.
import { once } from 'node:events';
import express from 'express';
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { chinmina } from 'otel-audit/formats';
import { auditRequests, requestAudit } from 'otel-audit/http';

const processor = new AuditLogRecordProcessor({
  exporters: [new StdoutAuditExporter({ format: chinmina })],
});
const inMinutes = (minutes) => new Date(Date.now() + minutes * 60_000);
const app = express().use(auditRequests(processor.getLogger('tokens')));

app.post('/token/:profile', (req, res) => {
  // A real service takes these from a verified JWT.
  const pipeline = {
    organizationSlug: 'harbour',
    pipelineSlug: 'cranes',
    buildBranch: req.get('x-branch'),
  };
  const authorization = {
    authorized: true,
    subject: 'harbour/cranes',
    issuer: 'https://ci.example',
    expiry: inMinutes(5),
  };
  const audit = requestAudit(req);
  audit.set({
    actor: { actorUID: authorization.subject },
    context: { pipeline, authorization, token: { requestedProfile: req.params.profile } },
  });

  const claim = { claim: 'build_branch', value: pipeline.buildBranch };
  if (claim.value !== 'trunk') {
    const attemptedPatterns = [{ ...claim, pattern: 'trunk' }];
    return audit.deny('the profile is for trunk only', {
      context: { token: { attemptedPatterns } },
    });
  }
  audit.set({
    context: { token: { matches: [claim], permissions: ['contents:read'], expiry: inMinutes(60) } },
  });
  res.json({ token: crypto.randomUUID() });
});

const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');
for (const branch of ['trunk', 'spike']) {
  const url = `http://127.0.0.1:${server.address().port}/token/deploy`;
  await fetch(url, { method: 'POST', headers: { 'x-branch': branch } });
}
server.close();
