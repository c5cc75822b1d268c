// Requests for the stock OTLP/JSON exporter are made from the spool's bytes. Any other gets records.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.js';
import { durable, EVENT, sorted, spoolFiles } from '../support/processors.js';
import { recordsOf } from '../support/receiver.mjs';
import { listen } from '../support/servers.js';
import { AWKWARD } from '../support/trails.js';

class Subclass extends OTLPLogExporter {}

const SPAN = { traceId: 'ab'.repeat(16), spanId: 'cd'.repeat(8), traceFlags: 1 };

/** A spool with `count` varied records of two processes, none of them sent. */
async function spoolWith(count, padEvery = Infinity) {
  const directory = tempDirectory();
  // It names no destination, so any process may send what it leaves.
  const exporter = { export() {}, async shutdown() {} };
  const event = fc.record({
    action: fc.string({ minLength: 1, unit: 'grapheme' }),
    severity: fc.constantFrom('DEBUG', 'INFO', 'WARN', 'ERROR'),
    timestamp: fc.option(fc.tuple(fc.integer({ min: 1, max: 2 ** 31 - 1 }), fc.nat(999_999_999)), {
      freq: 2,
    }),
    context: fc.record({
      value: fc.oneof(fc.jsonValue({ stringUnit: 'binary' }), fc.double(), fc.constant(AWKWARD)),
    }),
  });
  for (const [seed, schemaUrl] of [[91], [92, 'https://schemas.example/1']]) {
    const resource = resourceFromAttributes(
      { 'service.name': `sé${seed}`, n: [seed] },
      { schemaUrl },
    );
    const { processor } = durable(
      {},
      { directory, exporter, shutdownTimeoutMillis: 0 },
      { resource, limits: { maxBytes: 2 ** 20 } },
    );
    const loggers = [processor.getLogger('a'), processor.getLogger('"b"', '1.2')];
    for (const [index, each] of fc.sample(event, { seed, numRuns: count / 2 }).entries()) {
      const padding = (index + 1) % padEvery === 0 && { context: { pad: 'x'.repeat(260_000) } };
      loggers[index % 3 ? 0 : 1].log({ ...EVENT, ...each, ...padding });
    }
    const adopted = { attributes: { audit: true }, hrTime: [5, 0], spanContext: SPAN, resource };
    processor.onEmit({ ...adopted, instrumentationScope: { name: 'a' } });
    if (schemaUrl)
      for (const seconds of [0, 9e9]) loggers[0].log({ ...EVENT, timestamp: [seconds, 7] });
    await processor.shutdown();
  }
  return directory;
}

/** Sends a copy of the spool. Returns each record as it was on the wire, with what it stood under. */
async function sendCopy(spool, Exporter) {
  const [directory, sent] = [tempDirectory(), []];
  cpSync(spool, directory, { recursive: true });
  const url = await listen(async (request, response) => {
    for (const { resource, schemaUrl, scopeLogs } of JSON.parse(await text(request)).resourceLogs) {
      for (const { scope, logRecords } of scopeLogs)
        sent.push(
          ...logRecords.map((each) =>
            // SDK 3.x leaves out this default, which to OTLP is the same.
            JSON.stringify([
              Object.entries({ droppedAttributesCount: 0, ...each }).sort(([a], [b]) =>
                a < b ? -1 : 1,
              ),
              scope,
              resource.attributes,
              schemaUrl,
            ]),
          ),
        );
    }
    response.end();
  });
  const exporter = new Exporter({ url });
  const stock = vi.spyOn(exporter._delegate._serializer, 'serializeRequest');
  onTestFinished(() => stock.mockRestore());
  stock.mockClear();
  const { processor, errors } = durable({}, { directory, exporter });
  await processor.forceFlush();
  const byStock = stock.mock.calls.flat(2).length;
  return { sent: sorted(sent), byStock, damaged: errors.length };
}

test('records are sent just as the stock encoder would send them, which only odd times need', async () => {
  const spool = await spoolWith(600);
  const [direct, parsed] = [
    await sendCopy(spool, OTLPLogExporter),
    await sendCopy(spool, Subclass),
  ];
  expect([parsed.sent.length, parsed.byStock]).toEqual([604, 604]);
  expect(direct.sent).toEqual(parsed.sent);
  expect(direct.sent.filter((record) => record.includes(SPAN.spanId))).toHaveLength(2);
  expect(direct.byStock).toBe(2);
});

test('a changed byte has the same effect either way', async () => {
  // After an odd line that is still sound, the rest of a batch is parsed. Padding keeps batches short.
  const spool = await spoolWith(1600, 10);
  const bytes = fc.constantFrom(...'0159.e-"\\,:[]{}n \0\xff');
  for (const path of spoolFiles(spool)) {
    const lines = readFileSync(path, 'latin1').split(/(?<=\n)/);
    const changes = fc.sample(fc.tuple(fc.nat(), bytes), { seed: 93, numRuns: lines.length });
    const changed = lines.map((line, index) => {
      const at = (changes[index][0] * 31 + index * 7) % (line.length - 1);
      return index < 2 ? line : line.slice(0, at) + changes[index][1] + line.slice(at + 1);
    });
    writeFileSync(path, changed.join(''), 'latin1');
  }
  const [direct, parsed] = [
    await sendCopy(spool, OTLPLogExporter),
    await sendCopy(spool, Subclass),
  ];
  // A key that has become a number moves to the front of a map that is parsed.
  const valuesOf = ({ sent }) =>
    sent.map((text) =>
      JSON.parse(text, (key, value) =>
        key === 'values' && value[0]?.key !== undefined
          ? Object.fromEntries(value.map((pair) => [pair.key, pair.value]))
          : value,
      ),
    );
  expect(valuesOf(direct)).toEqual(valuesOf(parsed));
  expect(direct.damaged).toBe(parsed.damaged);
  expect(Math.min(direct.damaged, direct.sent.length - direct.byStock)).toBeGreaterThan(50);
});

test('maps are spooled whole, however many different sets of keys they have', async () => {
  const receiver = await testReceiver();
  const { audit, processor } = durable(receiver);
  const keysOf = (index) =>
    Array.from({ length: index % 40 }, (_, at) => [`k${at && index}_${at}`, at]);
  const maps = Array.from({ length: 1500 }, (_, index) => ({
    ...Object.fromEntries(keysOf(index)),
    [`é${index}`]: {},
  }));
  for (const map of maps) audit.log({ ...EVENT, context: { map } });
  await processor.forceFlush();
  // Requests overlap, so they may arrive in any order.
  const arrived = receiver.records
    .map(({ attributes }) => attributes)
    .sort((a, b) => a.audit.sequence.number - b.audit.sequence.number);
  expect(arrived.map(({ map }) => map)).toEqual(maps);
});

test('a body from another processor is sent, whatever its keys', async () => {
  const receiver = await testReceiver();
  const { exporter } = durable(receiver);
  const record = {
    hrTime: [5, 0],
    hrTimeObserved: [5, 0],
    body: { toString: 'no function' },
    attributes: {},
    instrumentationScope: { name: 'a' },
    resource: resourceFromAttributes({}),
  };
  await new Promise((resolve) => exporter.export([record], resolve));
  await exporter.forceFlush();
  expect(receiver.records).toHaveLength(1);
});

test('an exporter whose export() was replaced is given the records', async () => {
  const receiver = await testReceiver();
  const exporter = new OTLPLogExporter({ url: receiver.url });
  const spy = vi.spyOn(exporter, 'export');
  const { logMany, processor } = durable(receiver, { exporter });
  const ids = logMany(3);
  await processor.forceFlush();
  expect(spy.mock.calls[0][0].map(({ attributes }) => attributes.audit.auditId)).toEqual(ids);
});

test('a receiver that answers before it reads still gets each body whole', async () => {
  const bodies = [];
  const url = await listen((request, response) => {
    request.on('readable', () => {});
    request.read(0);
    response.end();
    bodies.push(sleep(300).then(() => text(request)));
  });
  const { audit, processor } = durable({ url }, {}, { limits: { maxBytes: 2 ** 24 } });
  const texts = ['a ', 'b ', 'c '].map((word) => word.repeat(5_000_000));
  for (const large of texts) audit.log({ ...EVENT, context: { large } });
  await processor.forceFlush();
  const arrived = (await Promise.all(bodies)).flatMap((body) => recordsOf(JSON.parse(body)));
  expect(arrived.map(({ attributes }) => texts.indexOf(attributes.large))).toEqual([0, 1, 2]);
});

test('a record that onError logs does not overwrite the one being written', async () => {
  const [receiver, directory, ids] = [await testReceiver(), tempDirectory(), []];
  writeFileSync(`${directory}/v2-0000000000001-future.jsonl`, 'future');
  const onError = () => ids.push(audit.log({ ...EVENT, action: 'Alarm' }));
  const { audit, processor } = durable(receiver, { directory }, { onError });
  const id = audit.log(EVENT);
  expect(ids).toHaveLength(1);
  await processor.forceFlush();
  expect(sorted(receiver.ids())).toEqual(sorted([id, ...ids]));
});
