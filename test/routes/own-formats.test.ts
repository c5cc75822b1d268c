import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { AuditLogRecordProcessor, FileAuditExporter } from 'otel-audit';
import { chinmina, developerHub, json, ocsf, pinniped, saagie } from 'otel-audit/formats';
import { beforeEach, expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.ts';
import { readLines } from '../support/log-files.ts';
import { exporterTo, needsCollector } from '../support/routes.ts';

beforeEach(needsCollector);

const formats = { json, chinmina, pinniped, developerHub, saagie, ocsf };

const pieces = [...'\\,[]"\'(<={} -\n\t\u0000\u2028éau語😀', '\\u0041', '\\n', ' -[', ']-', '] - '];
const forgeries = [', author=root', ', audit_id=x', ', old=', ' DELETE ', '","auditId":"x'];
const text = fc
  .array(fc.constantFrom(...pieces, ...forgeries), { minLength: 1, maxLength: 8 })
  .map((parts) => parts.join(''))
  .filter((value) => value.trim());
const imitation = fc.constantFrom(
  ...'auditId recordID audit_id author action actor entity outcome correlation errors'.split(' '),
  ...'isAuditLog auditEvent Attributes time timestamp message own format line'.split(' '),
  ...'ours ownActor metadata impersonator author_type tenant_id after_request'.split(' '),
  '',
);
const event = fc.record(
  {
    action: text,
    entity: text,
    entityId: text,
    entityName: text,
    actor: fc.record(
      {
        actorUID: text,
        ip: fc.constantFrom('192.0.2.9', '2001:db8::7'),
        type: fc.constantFrom('user', 'service', 'system', 'agent'),
        name: text,
        impersonatorUID: text,
      },
      { requiredKeys: ['actorUID', 'ip'] },
    ),
    tenantId: text,
    reason: text,
    activity: fc.constantFrom('create', 'read', 'update', 'delete', 'login', 'logout'),
    outcome: fc.constantFrom('success', 'failure', 'denied'),
    correlation: fc.record({ requestId: text, batchId: text }),
    timestamp: fc.integer({ min: 1.7e12, max: 1.8e12 }),
    context: fc.dictionary(imitation, fc.oneof(text, fc.constant(true)), { maxKeys: 4 }),
  },
  { requiredKeys: ['action', 'entity', 'timestamp'] },
);

/** The same events as lines in `format`, and as the records that OTLP carries. */
async function write(format, events) {
  const directory = tempDirectory();
  const receiver = await testReceiver();
  const processor = new AuditLogRecordProcessor({
    personalInfo: 'keep',
    exporters: [new FileAuditExporter({ directory, format }), exporterTo(receiver.url)],
  });
  for (const details of events) processor.getLogger('loans').log(details);
  await processor.forceFlush();
  await processor.shutdown();
  const content = readdirSync(directory).map((name) => readFileSync(join(directory, name), 'utf8'));
  return { lines: content.join('').split('\n').slice(0, -1), records: receiver.records };
}

function essentials({ timeUnixNano, attributes }) {
  const { sequence: _, ...node } = attributes.audit;
  return { timeUnixNano, ...node };
}

test.for([
  ['json', 'plain'],
  ['chinmina', 'Docker'],
  ['pinniped', 'containerd'],
  ['developerHub', 'CRI-O'],
  ['saagie', 'Docker'],
  ['ocsf', 'containerd'],
])('our %s lines (%s) keep their id, time and node, whatever their text', async (row) => {
  const [format, wrapper] = row;
  const { lines, records } = await write(
    formats[format],
    fc.sample(event, { numRuns: 300, seed: 7 }),
  );
  const read = await readLines(lines, wrapper);
  expect(read).toHaveLength(300);
  read.forEach((record, index) => {
    expect(essentials(record), lines[index]).toEqual(essentials(records[index]));
    expect(record.attributes['log.record.original']).toBe(lines[index]);
  });
});

test.for(['json', 'ocsf'])(
  'a line in %s becomes the very record that OTLP carries',
  async (format) => {
    const context = {
      loan: { fee: 0.1, count: 2 ** 53 - 1, tags: ['é\n', { a: false }], none: {} },
    };
    const { lines, records } = await write(formats[format], [
      { action: 'A', entity: 'e', severity: 'DEBUG', error: new Error('overdue'), context },
    ]);
    const [read] = await readLines(lines);
    const [{ timeUnixNano, severityNumber, severityText, body, eventName, resource }] = records;
    expect(read).toMatchObject({ timeUnixNano, severityNumber, severityText, body, eventName });
    expect([read.resource, read.scope.name]).toEqual([resource, 'loans']);
    expect(read.attributes).toEqual({
      ...records[0].attributes,
      'log.file.path': expect.any(String),
      'log.file.record_offset': 0,
      'log.record.original': lines[0],
    });
  },
);

test.for(['chinmina', 'pinniped', 'developerHub', 'saagie'])(
  'in %s, context of the wrong type does not become a field of the node',
  async (format) => {
    const contexts = [
      { reason: { code: 4 }, tenantId: 7, activity: 'rowing', denied: 'no', afterRequest: 1 },
      { denied: true, activity: ['read'], reason: null },
    ];
    const events = contexts.map((context) => ({ action: 'A', entity: 'e', context }));
    const { lines, records } = await write(formats[format], events);
    expect((await readLines(lines)).map(essentials)).toEqual(records.map(essentials));
  },
);

test('every format carries afterRequest', async () => {
  const [record] = (await write(json, [{ action: 'A', entity: 'e' }])).records;
  const audit = { ...record.attributes.audit, afterRequest: true };
  const stamped = {
    ...record,
    hrTime: [1_772_600_767, 0],
    instrumentationScope: record.scope,
    resource: { attributes: record.resource },
    attributes: { audit },
  };
  const read = await readLines(Object.values(formats).map((format) => format(stamped)));
  expect(read.map(({ attributes }) => attributes.audit.afterRequest)).toEqual(Array(6).fill(true));
});

test('an ocsf line is known by its product, and needs no node', async () => {
  const read = await readLines([
    '{"metadata":"otel-audit"}',
    '{"metadata":{"product":"otel-audit"}}',
    '{"metadata":{"product":{"name":"other-audit"}}}',
    '{"message":"Unstamped","metadata":{"product":{"name":"otel-audit"}}}',
  ]);
  expect(read).toMatchObject([{ attributes: { audit: { action: 'Unstamped' } } }]);
});
