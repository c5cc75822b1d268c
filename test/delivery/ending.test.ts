import { metrics } from '@opentelemetry/api';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startScript, tempDirectory, testReceiver } from '../support/harness.js';
import { appEnv, durable } from '../support/processors.js';

describe.each([
  ['one spool', 1],
  ['two spools', 2],
])('with %s, integrity and an onError that logs', (_, spools) => {
  test.each([
    ['is down', () => 503],
    [
      'rejects a record in every request',
      ({ response }) => void response.end('{"partialSuccess":{"rejectedLogRecords":1}}'),
    ],
  ])('the process ends though the receiver %s', async (_state, respond) => {
    const directories = Array.from({ length: spools }, tempDirectory);
    const source = `
      import { generateKeyPairSync } from 'node:crypto';
      import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
      const exporters = ${JSON.stringify(directories)}.map(
        (directory, index) => new DurableAuditExporter({ directory, shutdownTimeoutMillis: 300 + 200 * index }),
      );
      const onError = ({ code }) => (console.log(code), audit.log({ action: 'Alarm', entity: code }));
      const integrity = { privateKey: generateKeyPairSync('ed25519').privateKey };
      const audit = new AuditLogRecordProcessor({ exporters, onError, integrity }).getLogger('app');
      audit.log({ action: 'DoorOpened', entity: 'door' });`;
    const { code, stdout } = await startScript(source, {
      env: appEnv(await testReceiver(respond), ''),
    }).ended;
    expect([code, stdout]).toEqual([0, expect.stringContaining('UNDELIVERED')]);
  });
});

test('an exporter that has shut down leaves no listener and no metric callback', async () => {
  const callbacks = new Set();
  const meter = {
    createObservableCounter() {},
    createObservableGauge() {},
    addBatchObservableCallback: (callback) => callbacks.add(callback),
    removeBatchObservableCallback: (callback) => callbacks.delete(callback),
  };
  metrics.setGlobalMeterProvider({ getMeter: () => meter });
  onTestFinished(() => metrics.disable());
  const listeners = () => ['beforeExit', 'exit'].map((event) => process.listenerCount(event));
  const before = listeners();
  const { logMany, processor } = durable(await testReceiver());
  logMany(1);
  expect(callbacks.size).toBe(1);
  await processor.shutdown();
  expect([callbacks.size, listeners()]).toEqual([0, before]);
});

test('an exporter that has shut down can be collected', async () => {
  const source = `
    import { setTimeout as sleep } from 'node:timers/promises';
    import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
    async function use() {
      const exporter = new DurableAuditExporter();
      const processor = new AuditLogRecordProcessor({ exporters: [exporter] });
      processor.getLogger('app').log({ action: 'DoorOpened', entity: 'door' });
      await processor.forceFlush();
      await processor.shutdown();
      return new WeakRef(exporter);
    }
    const used = [await use(), await use()];
    for (let round = 0; round < 20 && used[0].deref(); round++) await sleep(100).then(() => gc());
    console.log(used[0].deref() ? 'kept' : 'collected');`;
  const env = { ...appEnv(await testReceiver(), tempDirectory()), NODE_OPTIONS: '--expose-gc' };
  expect((await startScript(source, { env }).ended).stdout).toBe('collected\n');
});
