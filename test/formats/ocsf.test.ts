import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { LoggerProvider, SimpleLogRecordProcessor } from '@opentelemetry/sdk-logs';
import fc from 'fast-check';
import { FileAuditExporter } from 'otel-audit';
import { json, ocsf } from 'otel-audit/formats';
import { auditRequests, requestAudit } from 'otel-audit/http';
import { InMemoryAuditExporter } from 'otel-audit/testing';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { skipWithout, tempDirectory } from '../support/harness.js';
import { blockWith } from '../support/manual.js';
import { findOcsfSchema, violationsOf } from '../support/ocsf-schema.mjs';
import { inMemory, linesOf, processorWith } from '../support/processors.js';

const resource = resourceFromAttributes({
  'service.name': 'billing',
  'service.version': '4.2',
  'service.instance.id': 'pod-1',
});
const service = { name: 'billing', version: '4.2', uid: 'pod-1' };
const LONG_ADDRESS = '2001:0db8:0000:0000:0000:0000:192.168.100.200';
const ACTIVITIES = ['create', 'read', 'update', 'delete', 'login', 'logout'];

const eventOf = (given, options?) =>
  JSON.parse(ocsf(inMemory({ resource, ...options }).recordOf(given)));

/** The records of requests to a real server, each with its arrival. `/secret` is denied. */
async function requestRecords(requests) {
  const { audit, records } = inMemory({ resource });
  const middleware = auditRequests(audit, { logArrival: true, logBodies: true });
  const server = createServer((request, response) =>
    middleware(request, response, () => {
      if (request.method === 'DELETE') requestAudit(request).set({ activity: 'delete' });
      if (request.url === '/secret') requestAudit(request).deny('not yours');
      else request.resume().on('end', () => response.end('done'));
    }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  for (const [path, init] of requests)
    await (await fetch(`http://127.0.0.1:${server.address().port}${path}`, init)).text();
  await expect.poll(records).toHaveLength(2 * requests.length);
  return records();
}

/** What each of `logRecords` becomes when the processor adopts it, and when no processor stamps it. */
async function sdkRecords(logRecords) {
  const { processor, records } = inMemory({ match: () => true });
  const exporter = new InMemoryAuditExporter();
  for (const each of [processor, new SimpleLogRecordProcessor({ exporter })]) {
    const provider = new LoggerProvider({ processors: [each] });
    for (const logRecord of logRecords) provider.getLogger('app').emit(logRecord);
    await provider.forceFlush();
  }
  return { adopted: records(), unstamped: exporter.getFinishedLogRecords() };
}

test('the event in the manual gives the line in the manual', () => {
  const call = blockWith('ocsf.md', 'audit.log');
  const shown = JSON.parse(blockWith('ocsf.md', 'class_uid'));
  const { processor, records } = inMemory({ resource });
  vi.setSystemTime(shown.time);
  onTestFinished(() => vi.useRealTimers());
  runInNewContext(call, { audit: processor.getLogger('invoices') });

  const { auditId, sequence } = records()[0].attributes.audit;
  const line = ocsf(records()[0]).replaceAll(auditId, '0f8e…').replace(sequence.stream, '5b1c…');
  expect(JSON.parse(line)).toEqual(shown);
});

test.each([
  ['create', 6003, 600301, 'API Activity: Create'],
  ['read', 6003, 600302, 'API Activity: Read'],
  ['update', 6003, 600303, 'API Activity: Update'],
  ['delete', 6003, 600304, 'API Activity: Delete'],
  [undefined, 6003, 600300, 'API Activity: Unknown'],
  ['login', 3002, 300201, 'Authentication: Logon'],
  ['logout', 3002, 300202, 'Authentication: Logoff'],
])(
  'the activity %s has the class %i and the type %i',
  (activity, class_uid, type_uid, type_name) => {
    expect(eventOf({ activity })).toMatchObject({
      class_uid,
      type_uid,
      type_name,
      activity_id: type_uid % 100,
    });
  },
);

test.each([
  [{ outcome: 'success' }, { status_id: 1 }],
  [{ outcome: 'unknown' }, { status_id: 0 }],
  [{}, { status_id: 0, severity_id: 1 }],
  [{ error: new Error('jammed') }, { status_id: 2, status_detail: 'jammed' }],
  [{ error: new Error('jammed'), reason: 'drill' }, { status_detail: 'drill' }],
  [{ severity: 'DEBUG' }, { severity_id: 1, metadata: { log_level: 'DEBUG' } }],
  [{ severity: 'WARN' }, { severity_id: 3 }],
  [{ severity: 'ERROR' }, { severity_id: 4 }],
  [{ actor: { type: 'system' } }, { actor: { user: { uid: 'unknown', type_id: 3 } } }],
  [{ actor: { type: 'service' } }, { actor: { user: { type_id: 4 } } }],
  [{ actor: { type: 'agent' } }, { actor: { user: { type_id: 99, type: 'Agent' } } }],
  [{ actor: { name: 'Kim Li' } }, { actor: { user: { name: 'redacted' } } }],
  [{ actor: { hostname: 'desk-3' } }, { src_endpoint: { hostname: 'desk-3' } }],
  [{ actor: { ip: LONG_ADDRESS } }, { src_endpoint: { name: 'unknown' } }],
  [{ entityName: 'Front' }, { resources: [{ type: 'door', name: 'Front' }] }],
])('%o becomes %o', (given, expected) => {
  expect(eventOf(given)).toMatchObject(expected);
});

test('a login names its user, service, session and address', () => {
  const actor = { actorUID: 17, type: 'user', name: 'kim', ip: '2001:db8::7' };
  const correlation = { sessionId: 's-1', requestId: 'r-1' };
  const event = eventOf({ activity: 'login', actor, correlation }, { personalInfo: 'keep' });
  const user = { uid: '17', name: 'kim', type_id: 1, type: 'User' };
  expect(event).toMatchObject({
    user,
    service,
    actor: { user, session: { uid: 's-1' } },
    src_endpoint: { ip: '2001:db8::7' },
    metadata: { event_code: 'DoorOpened', correlation_uid: 'r-1' },
  });
});

test('a denied request has its method, path, hops, status and decision', async () => {
  const headers = { 'user-agent': 'curl/9', 'x-forwarded-for': '192.0.2.4,2001:db8::1' };
  const [, record] = await requestRecords([['/secret', { method: 'DELETE', headers }]]);
  expect(JSON.parse(ocsf(record))).toMatchObject({
    type_uid: 600304,
    status_id: 2,
    status_detail: 'not yours',
    duration: Math.round(record.attributes.audit.durationMillis),
    actor: { authorizations: [{ decision: 'Denied' }] },
    src_endpoint: { ip: '127.0.0.1' },
    http_request: {
      http_method: 'DELETE',
      url: { path: '/secret' },
      version: 'HTTP/1.1',
      user_agent: 'curl/9',
      x_forwarded_for: ['192.0.2.4', '2001:db8::1'],
    },
    http_response: { code: 403 },
  });
});

describe('against the published schema', () => {
  beforeEach(async (context) => skipWithout(context, await findOcsfSchema(), 'Python'));

  /** Each record is one valid line, from which its `json` line can be put together again. */
  async function expectValidAndWhole(records) {
    const lines = records.map(ocsf);
    for (const [index, line] of lines.entries()) {
      expect(line).not.toMatch(/[\x00-\x1f\x7f-\x9f\u2028\u2029\u202e]/);
      const { message, metadata, unmapped } = JSON.parse(line);
      expect({
        Timestamp: unmapped.timeUnixNano,
        SeverityText: metadata.log_level,
        InstrumentationScope: metadata.log_name,
        Body: message,
        Resource: unmapped.resource,
        Attributes: { ...unmapped.attributes, audit: unmapped.audit },
        TraceId: unmapped.traceId,
        SpanId: unmapped.spanId,
      }).toEqual(JSON.parse(json(records[index]).replace(/\d+/, '"$&"')));
    }
    const violations = await violationsOf(lines);
    expect(violations.slice(0, 3).map((each) => ({ ...each, line: lines[each.index] }))).toEqual(
      [],
    );
  }

  test('requests, checkpoints, SDK records and overlong values are valid and whole', async () => {
    const { privateKey } = generateKeyPairSync('ed25519');
    const { audit, processor, records } = inMemory({
      integrity: { privateKey },
      resource: resourceFromAttributes({ 'service.name': 7, 'service.version': [1] }),
    });
    const long = 'é'.repeat(200_000);
    for (const activity of [undefined, ...ACTIVITIES]) {
      audit.log({ activity });
      const actor = { actorUID: long, userAgent: long, ip: LONG_ADDRESS };
      audit.log({ activity, action: long, entity: long, entityId: long, actor, context: { long } });
    }
    await processor.shutdown();
    expect(records().at(-1).attributes.audit.checkpoint).toBeDefined();
    expect(JSON.parse(ocsf(records().at(-2))).metadata.is_truncated).toBe(true);

    const requests = await requestRecords([
      ['/doors?open=1'],
      ['/secret', { headers: { 'x-forwarded-for': 'unknown, 192.0.2.4:80' } }],
      ['/doors', { method: 'PROPFIND', headers: { 'x-forwarded-for': '' } }],
      ['/doors', { method: 'POST', body: new URLSearchParams({ name: 'a\nb' }) }],
    ]);
    const { adopted, unstamped } = await sdkRecords([
      {},
      { body: { nested: [1] }, severityNumber: 24, timestamp: [1_900_000_000, 123_456_789] },
      { eventName: 'Opened', attributes: { audit: true, actor: { id: 4 }, status: 'failed' } },
    ]);
    const spanContext = { traceId: 'a'.repeat(32), spanId: 'b'.repeat(16), traceFlags: 1 };
    const traced = { ...records()[1], spanContext };
    await expectValidAndWhole([...records(), ...requests, ...adopted, ...unstamped, traced]);
  });

  test('random records are valid and whole, with a value of any type in any field', async () => {
    const hostile = fc.constantFrom('', '\r\n', '\u2028', '\x1b[2J', '\ud800', '","class_uid":1');
    const text = fc.oneof(hostile, fc.string({ unit: 'binary', maxLength: 8 }));
    const anything = fc.oneof(text, fc.double(), fc.jsonValue({ maxDepth: 1 }));
    const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 3 }, anything);
    const oneOf = (...values) => mostly(fc.constantFrom(...values));
    const some = (fields) => fc.record(fields, { requiredKeys: [] });
    const texts = (names) => Object.fromEntries(names.split(' ').map((name) => [name, anything]));
    const address = fc.oneof(fc.ipV4Extended(), fc.ipV6(), fc.constant('fe80::1%eth0'));
    const node = some({
      ...texts('auditId action entity entityId entityName tenantId reason error before after'),
      activity: oneOf(...ACTIVITIES, 'constructor'),
      outcome: oneOf('success', 'failure', 'denied', 'unknown'),
      ...texts('denied truncated durationMillis'),
      errors: mostly(fc.array(some(texts('message')), { maxLength: 1 })),
      sequence: mostly(some(texts('number'))),
      correlation: mostly(some(texts('requestId sessionId'))),
      actor: mostly(
        some({
          ...texts('actorUID name impersonatorUID userAgent hostname'),
          type: oneOf('user', 'service', 'system', 'agent'),
          ip: mostly(address),
          'X-Forwarded-For': mostly(fc.array(address, { maxLength: 2 }).map(String)),
        }),
      ),
    });
    const context = some({
      ...texts('class_uid metadata unmapped toJSON'),
      request: mostly(some({ method: oneOf('GET', 'get', 'LOCK'), ...texts('path protocol') })),
      response: mostly(some({ status: oneOf(200, 1e300) })),
    });
    const samples = fc.sample(fc.tuple(node, context), { seed: 1908, numRuns: 250 });

    const { audit, records } = inMemory();
    for (const [fields, values] of samples) audit.log({ ...fields, context: values });
    const { adopted, unstamped } = await sdkRecords(
      samples.map(([fields, values]) => ({ attributes: { ...values, audit: fields } })),
    );
    const all = [...records(), ...adopted, ...unstamped];
    expect(all).toHaveLength(3 * samples.length);
    await expectValidAndWhole(all);
  });

  test('the file exporter writes one valid line for each record', async () => {
    const directory = tempDirectory();
    const { logMany } = processorWith([new FileAuditExporter({ directory, format: ocsf })]);
    const ids = logMany(2, { reason: 'a\nb' });
    const lines = linesOf(readFileSync(join(directory, readdirSync(directory)[0]), 'utf8'));
    expect(lines.map((line) => JSON.parse(line).metadata.uid)).toEqual(ids);
    expect(await violationsOf(lines)).toEqual([]);
  });

  test('the schema refuses events that are spoiled', async () => {
    const [api, login] = [eventOf({}), eventOf({ activity: 'login' })];
    const spoiled = [
      [{ ...api, api: undefined }, '$', 'required'],
      [{ ...api, entity: 'door' }, '$', 'additionalProperties'],
      [{ ...api, type_uid: 300201 }, '$.type_uid', 'enum'],
      [{ ...api, duration: 1.5 }, '$.duration', 'type'],
      [{ ...api, src_endpoint: { ip: 'desk-3' } }, '$.src_endpoint.ip', 'pattern'],
      [{ ...api, src_endpoint: { ip: LONG_ADDRESS } }, '$.src_endpoint.ip', 'maxLength'],
      [{ ...api, resources: [{ type: 'door' }] }, '$.resources[0]', 'anyOf'],
      [{ ...login, user: undefined }, '$', 'required'],
      [{ ...login, service: undefined }, '$', 'anyOf'],
    ];
    expect(await violationsOf(spoiled.map(([event]) => JSON.stringify(event)))).toEqual(
      spoiled.map(([, path, rule], index) => ({ index, path, rule })),
    );
  });
});
