import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { metrics } from '@opentelemetry/api';
import { OTLPLogExporter as ProtobufExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { describe, expect, onTestFinished, test } from 'vitest';
import { testReceiver } from '../support/harness.js';
import { BAD, distinct, durable, refusingBad, setAside, sorted } from '../support/processors.js';

test('records outlast a closed port, a reset, 429, 401 and 500', async () => {
  const script = [
    ({ request }) => void request.socket.resetAndDestroy(),
    ({ response }) => (response.setHeader('retry-after', '1'), 429),
    () => 401,
    () => 500,
  ];
  const receiver = await testReceiver(
    (exchange) =>
      script.shift()?.(exchange) ?? (exchange.request.socket.destroyed ? undefined : 200),
  );
  await receiver.close();
  const { logMany, processor, errors, directory } = durable(receiver);
  const ids = logMany(20);
  await expect.poll(() => errors[0]?.message).toContain('ECONNREFUSED');
  await receiver.open();
  await processor.forceFlush();
  expect([sorted(receiver.ids()), setAside(directory)]).toEqual([sorted(ids), []]);
  expect(errors.map(({ message }) => message).join()).toMatch(/ECONNRESET.*429.*401.*500/);
});

test('a 404 is explained by how the path is made', async () => {
  const { logMany, errors } = durable(await testReceiver(() => 404));
  logMany(1);
  await expect.poll(() => errors[0]?.message).toMatch(/404.*\/v1\/logs is added/);
});

test('Retry-After is obeyed, even by a flush', async () => {
  const receiver = await testReceiver(
    ({ response }) => (response.setHeader('retry-after', '50'), 429),
  );
  const { logMany, processor } = durable(receiver, { flushTimeoutMillis: 1500 });
  logMany(1);
  await expect.poll(() => receiver.requests.length).toBe(1);
  await expect(processor.forceFlush()).rejects.toMatchObject({ code: 'FLUSH_TIMEOUT' });
  expect(receiver.requests).toHaveLength(1);
});

test('five flushes at once all settle, and nothing is sent twice', async () => {
  const receiver = await testReceiver(() => sleep(100, 200));
  const { logMany, processor } = durable(receiver);
  const ids = [];
  const flushes = Array.from({ length: 5 }, async () => {
    const mine = logMany(60, { context: { text: 'x'.repeat(5000) } });
    ids.push(...mine);
    await processor.forceFlush();
    expect(receiver.ids()).toEqual(expect.arrayContaining(mine));
  });
  await Promise.all(flushes);
  expect(sorted(receiver.ids())).toEqual(sorted(ids));
});

test('forceFlush rejects at its deadline with the cause, and the records stay', async () => {
  const receiver = await testReceiver(() => 401);
  const { logMany, processor, errors } = durable(receiver, { flushTimeoutMillis: 200 });
  const ids = logMany(3);
  await expect.poll(() => errors.length).toBeGreaterThan(0);
  await expect(processor.forceFlush()).rejects.toMatchObject({
    code: 'FLUSH_TIMEOUT',
    cause: { code: 401 },
  });
  receiver.respond = () => 200;
  await expect.poll(() => sorted(receiver.ids())).toEqual(sorted(ids));
});

test('every request stays under 512 KiB', async () => {
  const receiver = await testReceiver();
  const { logMany, processor } = durable(receiver);
  for (const value of [Array(2000).fill([]), Array(2000).fill(1), '"é'.repeat(9000), 1])
    logMany(100, { context: { value } });
  logMany(2000);
  await processor.forceFlush();
  expect(receiver.records).toHaveLength(2400);
  expect(Math.max(...receiver.requests.map(({ bytes }) => bytes))).toBeLessThan(512 * 1024);
});

describe('a bad record', () => {
  test.each([
    [400, 0, 40],
    [413, 40, 0],
    [500, 17, 22],
    [400, 1, 0],
  ])('that draws %i after %i and before %i others is set aside', async (status, before, after) => {
    const receiver = await testReceiver(refusingBad(status));
    const { logMany, processor, errors, directory } = durable(receiver);
    const [first, [bad], last] = [logMany(before), logMany(1, BAD), logMany(after)];
    await processor.forceFlush();
    expect(distinct(receiver.ids())).toEqual(sorted([...first, ...last]));
    expect(setAside(directory).map((path) => readFileSync(path, 'utf8'))).toEqual([
      expect.stringContaining(bad),
    ]);
    expect(errors.at(-1)).toMatchObject({
      code: 'RECORD_SET_ASIDE',
      message: expect.stringContaining(bad),
    });
  });

  test('that is too large for the receiver is set aside, and the rest go in smaller batches', async () => {
    const receiver = await testReceiver(({ bytes }) => (bytes > 20_000 ? 413 : 200));
    const { logMany, processor, directory } = durable(receiver);
    const ids = logMany(300);
    logMany(2, { context: { text: 'x'.repeat(30_000) } });
    ids.push(...logMany(300));
    await processor.forceFlush();
    expect([distinct(receiver.ids()), setAside(directory).length]).toEqual([sorted(ids), 2]);
  });

  test.each([
    ['small ones', 100, 1, {}],
    ['large ones', 12, 1_600_000, { limits: { maxBytes: 2_000_000 } }],
  ])('in a long run of %s blocks no later record', async (_, count, size, options) => {
    const receiver = await testReceiver(refusingBad(400));
    const { logMany, processor, directory, errors } = durable(receiver, {}, options);
    logMany(count, { context: { bad: true, text: 'x'.repeat(size) } });
    await expect.poll(() => errors.length).toBeGreaterThan(1);
    // A record is judged only while others are accepted, so others keep coming.
    const ids = [];
    const timer = setInterval(() => ids.push(...logMany(1)), 100);
    onTestFinished(() => clearInterval(timer));
    await expect.poll(() => setAside(directory).length, { timeout: 100_000 }).toBe(count);
    clearInterval(timer);
    await processor.forceFlush();
    expect([distinct(receiver.ids()), setAside(directory).length]).toEqual([sorted(ids), count]);
  });

  test('that draws 503 does not hold up a shutdown while others keep coming', async () => {
    const receiver = await testReceiver(refusingBad(503));
    const { logMany, processor, codes } = durable(receiver, { shutdownTimeoutMillis: 1500 });
    logMany(1, BAD);
    await expect.poll(() => receiver.requests.length).toBeGreaterThan(5);
    const timer = setInterval(() => logMany(1), 100);
    await processor.shutdown().finally(() => clearInterval(timer));
    expect(codes()).toContain('UNDELIVERED');
  });

  test('is set aside only once another is accepted', async () => {
    const receiver = await testReceiver(refusingBad(400));
    const { logMany, processor, directory } = durable(receiver, { flushTimeoutMillis: 2500 });
    logMany(1, BAD);
    await expect(processor.forceFlush()).rejects.toThrow();
    expect(setAside(directory)).toEqual([]);
    logMany(1);
    await expect.poll(() => setAside(directory)).toHaveLength(1);
  });

  test('that draws 503 blocks no other, and a flush waits for it', async () => {
    const receiver = await testReceiver(refusingBad(503));
    const { logMany, processor, directory } = durable(receiver);
    const [[bad], others] = [logMany(1, BAD), logMany(3)];
    const flushed = processor.forceFlush();
    await expect.poll(() => sorted(receiver.ids())).toEqual(sorted(others));
    const later = logMany(1);
    await expect.poll(() => receiver.ids().at(-1)).toBe(later[0]);
    receiver.respond = () => 200;
    await flushed;
    expect([receiver.ids().at(-1), setAside(directory)]).toEqual([bad, []]);
  });
});

test.each([400, 401, 413, 500])(
  'a receiver that answers everything with %i for a while sets nothing aside',
  async (status) => {
    // It works, fails, takes one request, fails again, and recovers.
    const receiver = await testReceiver(() =>
      [1, 12].includes(receiver.requests.length) || receiver.requests.length > 32 ? 200 : status,
    );
    const { logMany, processor, directory } = durable(receiver);
    const ids = logMany(1);
    await processor.forceFlush();
    ids.push(...logMany(30));
    await processor.forceFlush();
    expect([distinct(receiver.ids()), setAside(directory)]).toEqual([sorted(ids), []]);
  },
);

test('nothing is set aside when an outage lets a single request through', async () => {
  const receiver = await testReceiver(() =>
    receiver.requests.length === 3 || receiver.requests.length > 22 ? 200 : 500,
  );
  const { logMany, processor, directory } = durable(receiver);
  const ids = logMany(4);
  await processor.forceFlush();
  expect([distinct(receiver.ids()), setAside(directory)]).toEqual([sorted(ids), []]);
});

describe('a partial success', () => {
  test('is reported', async () => {
    const partialSuccess = { rejectedLogRecords: '2', errorMessage: 'too old' };
    const receiver = await testReceiver(
      ({ response }) => void response.end(JSON.stringify({ partialSuccess })),
    );
    const { logMany, processor, errors } = durable(receiver);
    logMany(5);
    await processor.forceFlush();
    expect(errors).toMatchObject([
      { code: 'EXPORT_PARTIAL', message: expect.stringMatching(/rejected 2 of its 5.*too old/) },
    ]);
  });

  test('is reported through the protobuf exporter too', async () => {
    const { createServer } = await import('node:http');
    // Field 1, partial_success, holding field 1, rejected_log_records = 3.
    const server = createServer((request, response) =>
      request.resume().on('end', () => response.end(Buffer.from([0x0a, 2, 0x08, 3]))),
    );
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void (server.close(), server.closeAllConnections()));
    const url = `http://127.0.0.1:${server.address().port}`;
    const { logMany, processor, errors } = durable(
      { url },
      { exporter: new ProtobufExporter({ url }) },
    );
    logMany(5);
    await processor.forceFlush();
    expect(errors).toMatchObject([{ message: expect.stringContaining('rejected 3 of its 5') }]);
  });
});

test('any exporter can be wrapped, even one that throws', async () => {
  const seen = [];
  let calls = 0;
  const exporter = {
    export(records, done) {
      if (++calls === 1) throw new Error('not ready');
      if (calls > 2) seen.push(...records.map(({ attributes }) => attributes.audit.auditId));
      done({ code: calls > 2 ? 0 : 1 });
    },
    shutdown: () => new Promise(() => {}),
  };
  const { logMany, processor, codes } = durable(await testReceiver(), { exporter });
  const ids = logMany(3);
  await processor.forceFlush();
  await processor.shutdown();
  expect([seen, distinct(codes())]).toEqual([ids, ['EXPORT_FAILED']]);
});

test('metrics show what was written, delivered, set aside and waiting', async () => {
  const receiver = await testReceiver(() => 503);
  const { logMany, processor } = durable(receiver);
  const reader = new (class extends MetricReader {
    async onForceFlush() {}
    async onShutdown() {}
  })();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => metrics.disable());
  const read = async () => {
    const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
    return Object.fromEntries(
      scope.metrics.map(({ descriptor, dataPoints }) => [
        descriptor.name.replace('otel_audit.', ''),
        dataPoints[0].value,
      ]),
    );
  };
  logMany(4);
  logMany(1, BAD);
  await sleep(20);
  const waiting = await read();
  expect(waiting['backlog.size']).toBeGreaterThan(1000);
  expect(waiting['backlog.oldest_age']).toBeGreaterThan(0);
  receiver.respond = refusingBad(400);
  await processor.forceFlush();
  expect(await read()).toEqual({
    'records.written': 5,
    'records.delivered': 4,
    'records.missed': 0,
    'records.set_aside': 1,
    'backlog.size': 0,
    'backlog.oldest_age': 0,
  });
});
