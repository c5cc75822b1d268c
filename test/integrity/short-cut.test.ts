import fc from 'fast-check';
import { json } from 'otel-audit/formats';
import { InMemoryAuditExporter } from 'otel-audit/testing';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { EVENT, processorWith } from '../support/processors.js';
import { listen } from '../support/servers.js';
import { keyPair, verifyLines } from '../support/trails.js';

/** A closed trail of 1,500 records in a few shapes: its `json` lines, and OTLP requests of five. */
async function trail(privateKey) {
  const memory = new InMemoryAuditExporter();
  const { audit, processor } = processorWith([memory], { integrity: { privateKey } });
  const context = fc.record({
    note: fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.constant('INFO')),
    n: fc.oneof(fc.nat(), fc.double()),
    list: fc.array(fc.boolean(), { maxLength: 1 }),
  });
  for (const each of fc.sample(context, { seed: 82, numRuns: 1500 }))
    audit.log({ ...EVENT, context: each });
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
