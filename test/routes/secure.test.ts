import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { request } from 'node:https';
import { beforeEach, expect, test } from 'vitest';
import { startScript, tempDirectory, testReceiver } from '../support/harness.ts';
import { auditRecord, post, requestOf } from '../support/otlp.mjs';
import { needsCollector, testCertificate, testCollector } from '../support/routes.ts';

beforeEach(needsCollector);

async function setUp(context, env?) {
  const { cert, key } = testCertificate(context);
  const siem = await testReceiver();
  const collector = await testCollector({
    overlays: ['secure.yaml'],
    env: {
      SIEM_ENDPOINT: siem.endpoint,
      TLS_CERT_FILE: cert,
      TLS_KEY_FILE: key,
      OTLP_TOKEN: 's3same',
      ...env,
    },
  });
  return { siem, collector, cert, ca: readFileSync(cert) };
}

const overTls = (url) => url.replace('http:', 'https:');
// `unused` is the placeholder in collector.yaml.
const wrongHeaders = [{}, { authorization: 'Bearer wrong' }, { authorization: 'Bearer unused' }];

test('the package gets in with the documented variables', async (context) => {
  const { siem, collector, cert } = await setUp(context);
  const env = {
    AUDIT_SPOOL_DIR: tempDirectory(),
    OTEL_EXPORTER_OTLP_ENDPOINT: overTls(collector.endpoint),
    OTEL_EXPORTER_OTLP_HEADERS: 'Authorization=Bearer%20s3same',
    OTEL_EXPORTER_OTLP_CERTIFICATE: cert,
  };
  const { stdout } = await startScript(
    `import { AuditLogRecordProcessor } from 'otel-audit';
     const processor = new AuditLogRecordProcessor();
     console.log(processor.getLogger('loans').log({ action: 'LoanRenewed', entity: 'loan' }));
     await processor.forceFlush();`,
    { env },
  ).ended;
  expect(siem.ids()).toEqual([stdout.trim()]);
  expect(collector.output).not.toContain('s3same');
});

test('HTTP refuses plain text and a missing or wrong token', async (context) => {
  const { siem, collector, ca } = await setUp(context);
  expect(await post(collector.url, [auditRecord('a')]).catch(() => 400)).toBe(400);
  for (const wrong of wrongHeaders) {
    const headers = { 'content-type': 'application/json', ...wrong };
    const sent = request(overTls(collector.url), { method: 'POST', ca, headers, agent: false });
    const [response] = await once(
      sent.end(JSON.stringify(requestOf([auditRecord('a')]))),
      'response',
    );
    expect(response.resume().statusCode).toBe(401);
  }
  expect(siem.records).toEqual([]);
});

test('gRPC takes the token, over TLS, and no other', async (context) => {
  const { collector, ca } = await setUp(context);
  const session = connect(overTls(collector.grpcEndpoint), { ca });
  const statuses = [];
  for (const headers of [...wrongHeaders, { authorization: 'Bearer s3same' }]) {
    const call = session.request({
      ':method': 'POST',
      ':path': '/opentelemetry.proto.collector.logs.v1.LogsService/Export',
      'content-type': 'application/grpc',
      ...headers,
    });
    const note = (fields) => fields['grpc-status'] && statuses.push(fields['grpc-status']);
    // Five zero bytes frame an empty request.
    call.on('response', note).on('trailers', note).resume().end(Buffer.alloc(5));
    await once(call, 'close');
  }
  session.destroy();
  expect(statuses).toEqual(['16', '16', '16', '0']);
});

test.for(['TLS_CERT_FILE', 'TLS_KEY_FILE', 'OTLP_TOKEN'])(
  'it does not start with %s empty',
  async (variable, context) => {
    await setUp(context);
    await expect(setUp(context, { [variable]: '' })).rejects.toThrow('ended before it was ready');
  },
);

test('it does not start with no certificate at all', async (context) => {
  await setUp(context);
  for (const value of ['', undefined]) {
    const env = { TLS_CERT_FILE: value, TLS_KEY_FILE: value };
    await expect(setUp(context, env)).rejects.toThrow('ended before it was ready');
  }
});
