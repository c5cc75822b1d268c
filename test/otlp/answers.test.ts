import { lookup } from 'node:dns';
import { OTLPLogExporter as GrpcExporter } from '@opentelemetry/exporter-logs-otlp-grpc';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { describe, expect, test } from 'vitest';
import { startCli, startScript, tempDirectory, testReceiver } from '../support/harness.js';
import { appEnv, appSource, distinct, durable, linesOf, sorted } from '../support/processors.js';
import { needsCollector, testCollector } from '../support/routes.js';
import { listen } from '../support/servers.js';

const answering =
  (status, type, body) =>
  ({ response }) =>
    void response.writeHead(status, type ? { 'content-type': type } : {}).end(body);

test.each([
  [200, 'text/html; charset=utf-8', 'Please sign in'],
  [202, 'text/plain', '\n<!DOCTYPE html><title>Sign in</title>'],
  [200, undefined, '\ufeff<HTML lang="en">'],
])('%i with a web page (%s) is no acceptance', async (...answer) => {
  const receiver = await testReceiver(answering(...answer));
  const { logMany, processor, errors } = durable(receiver);
  const ids = logMany(3);
  await expect
    .poll(() => errors[0])
    .toMatchObject({ code: 'EXPORT_FAILED', message: expect.stringContaining('web page') });
  receiver.respond = () => 200;
  await processor.forceFlush();
  expect(sorted(receiver.ids())).toEqual(sorted(ids));
});

test.each([
  [204, undefined, undefined],
  [200, 'text/plain', 'OK'],
  [202, 'application/xml', '<accepted/>'],
  [200, 'application/json', '{"note":"<html>"}'],
])('%i with %s is an acceptance', async (...answer) => {
  const receiver = await testReceiver(answering(...answer));
  const { logMany, processor, errors } = durable(receiver);
  logMany(3);
  await processor.forceFlush();
  expect([receiver.requests.length, errors]).toEqual([1, []]);
});

const LONG = `bad field\n\x1b[2J${'and more '.repeat(50_000)}`;

test.each([
  [
    'JSON',
    'EXPORT_FAILED',
    answering(400, 'application/json', JSON.stringify({ code: 3, message: LONG })),
  ],
  ['text', 'EXPORT_FAILED', answering(503, 'text/plain', LONG)],
  [
    'protobuf',
    'EXPORT_FAILED',
    answering(
      400,
      'application/x-protobuf',
      Buffer.concat([Buffer.from([8, 3, 0x12, 0xc8, 1]), Buffer.from(LONG.slice(0, 200))]),
    ),
  ],
  [
    'a warning',
    'EXPORT_WARNING',
    answering(200, 'application/json', JSON.stringify({ partialSuccess: { errorMessage: LONG } })),
  ],
])("the receiver's words in %s reach onError, bounded and escaped", async (_, code, respond) => {
  const { logMany, errors } = durable(await testReceiver(respond));
  logMany(1);
  await expect.poll(() => errors[0]?.code).toBe(code);
  expect(errors[0].message).toMatch(/[(: "]bad field\\(u000a|n)\\u001b\[2Jand more[ -~…]{0,700}$/);
});

test('a name that takes 4 s to resolve is waited for', async () => {
  const receiver = await testReceiver();
  const slowly = (_name, options, done) =>
    setTimeout(() => lookup('127.0.0.1', options, done), 4000);
  const url = `http://slow.invalid:${receiver.port}/v1/logs`;
  const exporter = new OTLPLogExporter({
    url,
    timeoutMillis: 60_000,
    httpAgentOptions: { lookup: slowly },
  });
  const { logMany, processor, errors } = durable({}, { exporter });
  const ids = logMany(2);
  await processor.forceFlush();
  expect([receiver.ids(), errors]).toEqual([ids, []]);
});

test('a gRPC message that is too large is split, and the size is learnt', async () => {
  const [seen, refusals] = [[], []];
  const url = await listen(
    async (request, response) => {
      const body = Buffer.concat(await request.toArray());
      const headers = { 'content-type': 'application/grpc' };
      if (body.length > 50_000) {
        const message = `grpc: received message larger than max (${body.length} vs. 50000)`;
        refusals.push(body.length);
        return response.stream.respond(
          { ...headers, 'grpc-status': 8, 'grpc-message': message },
          { endStream: true },
        );
      }
      seen.push(
        ...[...body.toString('latin1').matchAll(/token: (.{36})/g)].map((match) => match[1]),
      );
      response.writeHead(200, headers).addTrailers({ 'grpc-status': 0 });
      response.end(Buffer.alloc(5));
    },
    { overHttp2: true },
  );
  const { logMany, processor } = durable({}, { exporter: new GrpcExporter({ url }) });
  const ids = logMany(1500);
  await processor.forceFlush();
  expect(distinct(seen)).toEqual(sorted(ids));
  expect(refusals.length).toBeLessThan(6);
});

describe('OTEL_EXPORTER_OTLP_PROTOCOL', () => {
  const [JSON_TYPE, PROTOBUF] = ['application/json', 'application/x-protobuf'];

  test.for([
    [{}, JSON_TYPE, ''],
    [{ OTEL_EXPORTER_OTLP_PROTOCOL: 'http/protobuf' }, PROTOBUF, ''],
    [
      { OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc', OTEL_EXPORTER_OTLP_LOGS_PROTOCOL: 'http/protobuf' },
      PROTOBUF,
      '',
    ],
    [
      { OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' },
      JSON_TYPE,
      expect.stringMatching(/is "grpc".*LOGS_PROTOCOL/),
    ],
  ])(
    '%j reaches a Collector from the application and from drain',
    async ([variables, type, stderr], context) => {
      await needsCollector(context);
      const [siem, types] = [await testReceiver(), []];
      const collector = await testCollector({
        env: { SIEM_ENDPOINT: siem.endpoint, LOGS_ENDPOINT: siem.endpoint },
      });
      const endpoint = await listen(async (request, response) => {
        const headers = { 'content-type': request.headers['content-type'] };
        types.push(headers['content-type']);
        const body = Buffer.concat(await request.toArray());
        const answer = await fetch(collector.endpoint + request.url, {
          method: 'POST',
          headers,
          body,
        });
        response.writeHead(answer.status, headers).end(Buffer.from(await answer.arrayBuffer()));
      });
      const env = { ...appEnv({ endpoint }, tempDirectory()), ...variables };
      const body = `logMany(2, { context: { list: [1, { a: 1.5 }] } }); await processor.forceFlush(); logMany(2); process.exit();`;
      const app = await startScript(appSource(body), { env }).ended;
      const drain = await startCli(['drain'], { env }).ended;
      expect([types, app.stderr, drain.stderr, siem.ids()]).toEqual([
        [type, type],
        stderr,
        stderr,
        linesOf(app.stdout),
      ]);
      expect(siem.records[0].attributes.list).toEqual([1, { a: 1.5 }]);
    },
  );
});
