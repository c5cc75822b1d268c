import fc from 'fast-check';
import { json } from 'otel-audit/formats';
import { InMemoryAuditExporter } from 'otel-audit/testing';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { EVENT, processorWith } from '../support/processors.js';
import { listen } from '../support/servers.js';
import { keyPair, verifyLines } from '../support/trails.js';

/** A closed trail in a few shapes: its `json` lines, and OTLP requests of five. */
async function trail(privateKey, numRuns = 1500) {
  const memory = new InMemoryAuditExporter();
  const { audit, processor } = processorWith([memory], { integrity: { privateKey } });
  const context = fc.record({
    note: fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.constant('INFO')),
    n: fc.oneof(fc.nat(), fc.double()),
    list: fc.array(fc.boolean(), { maxLength: 1 }),
  });
  for (const each of fc.sample(context, { seed: 82, numRuns }))
    audit.log({ ...EVENT, context: { pair: [1, 2], ...each } });
  await processor.shutdown();
  const records = memory.getFinishedLogRecords();
  const requests = [];
  const exporter = new OTLPLogExporter({
    url: await listen(
      async (request, response) => (requests.push(await text(request)), response.end()),
    ),
  });
  for (let at = 0; at < records.length; at += 5)
    await new Promise((done) => exporter.export(records.slice(at, at + 5), done));
  return { 'json lines': records.map(json), OTLP: requests };
}

test.each(['json lines', 'OTLP'])(
  '%s get the same verdict by the short cut as by the general reader',
  async (form) => {
    const { privateKey, keyFlag } = keyPair();
    const lines = (await trail(privateKey))[form];
    // Only a bare line takes the short cut.
    const wrapped = (some) => some.map((line) => `{"wrapped":${line}}`);
    expect(await verifyLines(lines, ...keyFlag)).toMatchObject({ code: 0, records: 1502 });

    const changes = fc.sample(
      fc.tuple(
        fc.nat(),
        fc.constantFrom('0', '7', 'x', 'e', '.', '-', '\\n', '\\u0041', '\\u000a', '\\u001f', ''),
      ),
      { seed: 83, numRuns: lines.length },
    );
    const changed = lines.map((line, index) => {
      const at = changes[index][0] % line.length;
      const edited = line.slice(0, at) + changes[index][1] + line.slice(at + 1);
      try {
        return JSON.parse(edited) && index % 3 > 0 ? edited.toWellFormed() : line;
      } catch {
        return line;
      }
    });
    const withoutFiles = ({ findings, ...rest }) => ({
      ...rest,
      findings: findings.map(({ file: _, ...finding }) => finding),
    });
    const [bare, general] = [
      await verifyLines(changed, ...keyFlag),
      await verifyLines(wrapped(changed), ...keyFlag),
    ];
    expect(general.findingCounts.altered).toBeGreaterThan(50);
    expect(withoutFiles(bare)).toEqual(withoutFiles(general));
  },
);

const asText = (line) => line.replace(/^\{"Timestamp":(\d+)/, '{"Timestamp":"$1"');
const pairOf = (a, b) => `{"Timestamp":1,"a":${asText(a)},"b":${asText(b)}}`;

// The first line teaches the verifier a shape, in which the forgery would pass for a mere value.
test.each([
  [
    'a name with a space after it',
    'json lines',
    (lines) => {
      const noted = lines.map(
        (line) => `${line.slice(0, -1)},"remark" :{"audit":{"action":"Forged"}}}`,
      );
      return [noted[9], ...noted.with(9, noted[9].replace('"remark" :', '"Attributes" :'))];
    },
  ],
  [
    'a severity number with a space before it',
    'OTLP',
    (lines) => {
      const spaced = lines.map((line) =>
        line.replaceAll('"severityNumber":9', '"severityNumber": 9'),
      );
      return [spaced[9], ...spaced.with(9, spaced[9].replace('Number": 9', 'Number": 1'))];
    },
  ],
  [
    'a second record on a line',
    'json lines',
    (lines) => [
      pairOf(lines[9], lines[9]),
      ...lines,
      pairOf(lines[9], lines[9].replace('door', 'gate')),
    ],
  ],
  [
    'text that is read as a number',
    'OTLP',
    (lines) => {
      const record = lines[9].slice(
        lines[9].indexOf('{"timeUnixNano"'),
        lines[9].indexOf(',{"timeUnixNano"'),
      );
      const ints = '{"intValue":1},{"intValue":2}';
      const lesson = `{"resourceLogs":[],"x":${record.replace(ints, '{"intValue":["1"]}')}}`;
      return [lesson, ...lines.with(9, lines[9].replace(ints, '{"intValue":["1,2"]}'))];
    },
  ],
])('no shape lets a forgery pass by %s', async (_, form, forge) => {
  const { privateKey, keyFlag } = keyPair();
  const lines = (await trail(privateKey, 60))[form];
  expect(await verifyLines(forge(lines), ...keyFlag)).toMatchObject({ code: 1 });
});

test.each(['json lines', 'OTLP'])(
  'in %s, what follows a torn line on the same line is still read',
  async (form) => {
    const { privateKey, keyFlag } = keyPair();
    const lines = (await trail(privateKey))[form];
    const { found, records } = await verifyLines(
      lines.with(9, lines[9].slice(0, -40) + lines[9]),
      ...keyFlag,
    );
    expect([found, records]).toEqual([[], 1502]);
  },
);
