import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json, ocsf } from 'otel-audit/formats';
import { beforeEach, describe, expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.ts';
import { readerOf } from '../support/log-files.ts';
import { auditRecord, post } from '../support/otlp.mjs';
import { inMemory } from '../support/processors.ts';
import {
  applicationWith,
  needsCollector,
  testCollector,
  testKafka,
  testSplunkHec,
  testVictoriaLogs,
} from '../support/routes.ts';
import { AWKWARD, keyPair, verify, verifyLines } from '../support/trails.ts';

beforeEach(needsCollector);

const NAME = 'log.record.original';
const SECOND_NAME = 'otel.log.original';
/** Contexts that use the name, as it stands or once a store has flattened them. */
const TAKEN = [
  { [NAME]: 'mine' },
  { [NAME]: null },
  { [NAME]: '{"Attributes":{"audit":{"sequence":{"stream":"other","number":2}}}}' },
  { log: { record: { original: 'mine' } } },
  { 'log.record': { original: 'mine' } },
];
const CONTEXTS = [AWKWARD, { log: 'text' }, { big: '<'.repeat(200_000) }, ...TAKEN];

/** Sends a closed, signed trail to each URL, and resolves with the flag for its key. */
async function sendTrail(...urls) {
  const { privateKey, keyFlag } = keyPair();
  const application = applicationWith({ integrity: { privateKey } }, ...urls);
  for (const context of CONTEXTS) application.log({ context, error: new Error('late') });
  await application.close();
  return keyFlag;
}

const inOrder = ({ records }) =>
  records.toSorted(
    (a, b) => a.attributes.audit.sequence.number - b.attributes.audit.sequence.number,
  );

test('a record gains one copy of itself, even through two Collectors, and keeps all it had', async () => {
  const [siem, direct] = [await testReceiver(), await testReceiver()];
  const keeperFor = ({ endpoint }) =>
    testCollector({ overlays: ['keep-original.yaml'], env: { SIEM_ENDPOINT: endpoint } });
  await sendTrail((await keeperFor(await keeperFor(siem))).url, direct.url);

  const names = inOrder(direct).map((sent, at) => {
    const { attributes } = inOrder(siem)[at];
    const name = SECOND_NAME in attributes ? SECOND_NAME : NAME;
    const { [name]: copy, ...rest } = attributes;
    expect(rest).toEqual(sent.attributes);
    expect(JSON.parse(copy)).toEqual({
      Timestamp: sent.timeUnixNano,
      SeverityText: sent.severityText,
      InstrumentationScope: sent.scope.name,
      Body: sent.body,
      Resource: sent.resource,
      Attributes: sent.attributes,
    });
    return name;
  });
  expect(names.filter((name) => name === SECOND_NAME)).toHaveLength(TAKEN.length);
});

test('the copy has the trace, and ordinary records get no copy', async () => {
  const siem = await testReceiver();
  const env = { SIEM_ENDPOINT: siem.endpoint, LOGS_ENDPOINT: siem.endpoint };
  const collector = await testCollector({ overlays: ['keep-original.yaml'], env });
  const [traceId, spanId] = ['ab'.repeat(16), 'cd'.repeat(8)];
  await post(collector.url, [{ ...auditRecord('a'), traceId, spanId }]);
  await post(collector.url, [{ body: 'ordinary' }]);
  await expect.poll(() => siem.records).toHaveLength(2);
  const [audit, ordinary] = siem.records.map(({ attributes }) => attributes[NAME]);
  expect(JSON.parse(audit)).toMatchObject({ TraceId: traceId, SpanId: spanId });
  expect(ordinary).toBeUndefined();
});

test('a record from Kafka gains its copy too', async (context) => {
  const [{ brokers }, siem] = [await testKafka(context), await testReceiver()];
  const env = { KAFKA_BROKERS: brokers, SIEM_ENDPOINT: siem.endpoint };
  const edge = await testCollector({ overlays: ['to-kafka.yaml'], env });
  await expect.poll(() => post(edge.url, [auditRecord('a')])).toBe(200);
  await testCollector({ overlays: ['keep-original.yaml', 'from-kafka.yaml'], env });
  await expect.poll(() => siem.records[0]?.attributes[NAME]).toContain('"auditId":"a"');
});

test('a refusal by the SIEM still reaches the sender', async () => {
  const siem = await testReceiver(() => 401);
  const env = { SIEM_ENDPOINT: siem.endpoint };
  const collector = await testCollector({ overlays: ['keep-original.yaml'], env });
  expect(await post(collector.url, [auditRecord('a')])).toBe(401);
});

describe('an export from VictoriaLogs', () => {
  const linesOf = (rows) => rows.map((row) => JSON.stringify(row));
  async function exported(context, ...overlays) {
    const store = await testVictoriaLogs(context);
    const env = { SIEM_ENDPOINT: store.endpoint };
    const keyFlag = await sendTrail((await testCollector({ overlays, env, json: false })).url);
    return { keyFlag, rows: await store.query('* | sort by (audit.sequence.number)') };
  }

  test('verifies, but not with a flattened field edited or added', async (context) => {
    const { keyFlag, rows } = await exported(context, 'keep-original.yaml');
    expect(await verifyLines(linesOf(rows), ...keyFlag)).toMatchObject({ code: 0 });
    for (const edit of [{ 'audit.actor.actorUID': '18' }, { 'audit.tenantId': 'north' }]) {
      const { findings } = await verifyLines(
        linesOf(rows.with(1, { ...rows[1], ...edit })),
        ...keyFlag,
      );
      expect(findings).toContainEqual(expect.objectContaining({ type: 'altered' }));
    }
  });

  test('without the overlay does not verify, and the message names the overlay', async (context) => {
    const { keyFlag, rows } = await exported(context);
    const result = await verifyLines(linesOf(rows), ...keyFlag);
    expect(result.code).not.toBe(0);
    expect(JSON.stringify(result)).toContain('keep-original.yaml');
  });

  test.for(['json', 'ocsf'])('verifies when it was read from %s lines', async (format, context) => {
    const { privateKey, keyFlag } = keyPair();
    const { audit, processor, records } = inMemory({ integrity: { privateKey } });
    for (const details of CONTEXTS) audit.log({ action: 'A', entity: 'e', context: details });
    await processor.shutdown();
    const directory = tempDirectory();
    writeFileSync(
      join(directory, 'a.log'),
      `${records().map({ json, ocsf }[format]).join('\n')}\n`,
    );
    const store = await testVictoriaLogs(context);
    const protobuf = { exporters: { 'otlp_http/siem': { encoding: 'proto' } } };
    await readerOf(directory, store, 'keep-original.yaml', protobuf);
    await expect.poll(() => store.query('*')).toHaveLength(records().length);
    const rows = await store.query('*');
    expect(rows.map((row) => row[NAME])).toContain('mine');
    expect(await verifyLines(linesOf(rows), ...keyFlag)).toMatchObject({ code: 0 });
  });
});

describe.for([
  ['before', (destination) => ['keep-original.yaml', destination]],
  ['after', (destination) => [destination, 'keep-original.yaml']],
])('named %s the destination', ([, overlaysFor]) => {
  test("Splunk's flattened events verify", async () => {
    const hec = await testSplunkHec();
    const env = { SIEM_ENDPOINT: hec.endpoint, SIEM_TOKEN: hec.token };
    const collector = await testCollector({ overlays: overlaysFor('to-splunk.yaml'), env });
    const keyFlag = await sendTrail(collector.url);
    const lines = hec.events.map((event) => JSON.stringify(event));
    expect(await verifyLines(lines, ...keyFlag)).toMatchObject({ code: 0 });
  });

  test('an archive has the copy, and verifies', async () => {
    const env = { AUDIT_FILE: join(tempDirectory(), 'audit.jsonl') };
    const collector = await testCollector({ overlays: overlaysFor('to-file.yaml'), env });
    const keyFlag = await sendTrail(collector.url);
    expect(readFileSync(env.AUDIT_FILE, 'utf8')).toContain(`"key":"${SECOND_NAME}"`);
    expect(await verify(...keyFlag, env.AUDIT_FILE)).toMatchObject({ code: 0 });
  });
});
