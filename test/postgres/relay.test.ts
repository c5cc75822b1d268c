import { metrics } from '@opentelemetry/api';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { DurableAuditExporter, FileAuditExporter } from 'otel-audit';
import { json } from 'otel-audit/formats';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.js';
import { eventsAt, idsAt, transaction, usePostgres } from '../support/outbox.js';
import { requestOf } from '../support/otlp.mjs';
import {
  distinct,
  durable,
  EVENT,
  inMemory,
  processorWith,
  sorted,
  spoolFiles,
  spoolText,
} from '../support/processors.js';
import { keyPair, verifyLines } from '../support/trails.js';

const database = usePostgres();
const BAD = { context: { bad: true } };
const isBad = ({ attributes }) => attributes.bad;
const refusingBad = ({ records }) => (records.some(isBad) ? 400 : 200);
const TIMEOUT = { code: 'FLUSH_TIMEOUT' };

const exporterTo = ({ url }) =>
  new DurableAuditExporter({
    exporter: new OTLPLogExporter({ url }),
    directory: tempDirectory(),
    flushTimeoutMillis: 60_000,
    shutdownTimeoutMillis: 200,
  });

/** Verifies what the receiver accepted. */
function verifyAt(receiver, keyFlag) {
  const lines = receiver.records.map(({ resource, scope: _, ...record }) =>
    JSON.stringify(requestOf([record], { resource })),
  );
  return verifyLines(lines, ...keyFlag);
}

async function writerNamed(name, table) {
  const resource = resourceFromAttributes({ 'service.name': name });
  return database.outbox(inMemory({ resource }), { table });
}

test('relays share a table without repeats, and each row keeps its resource', async () => {
  const receiver = await testReceiver();
  const { privateKey, keyFlag } = keyPair();
  const first = await database.outbox(durable(receiver, {}, { integrity: { privateKey } }));
  const { table } = first;
  const second = await database.outbox(durable(receiver, {}, { integrity: { privateKey } }), {
    table,
  });
  const writers = [await writerNamed('a', table), await writerNamed('b', table)];
  const logged = await Promise.all(
    writers.map((writer, index) => writer.commit(700, { entityId: 'ab'[index] })),
  );
  await Promise.all([first, second].map(({ outbox }) => outbox.forceFlush()));

  expect(sorted(idsAt(receiver))).toEqual(sorted(logged.flat()));
  for (const { resource, attributes } of eventsAt(receiver))
    expect(resource['service.name']).toBe(attributes.audit.entityId);
  expect(spoolFiles(first.directory).length).toBeLessThan(2);
  // A handler that only flushes has had all its records signed.
  const { streams } = await verifyAt(receiver, [...keyFlag, '--window']);
  expect(streams).toMatchObject([{ pending: 0 }, { pending: 0 }]);
  await Promise.all([first, second].map(({ processor }) => processor.shutdown()));
  expect(await verifyAt(receiver, keyFlag)).toMatchObject({ code: 0, found: [] });
});

test('a transaction that commits late is not skipped, and holds up no flush', async () => {
  const { outbox, commit, nodes } = await database.outbox(inMemory());
  outbox.start();
  const ids = await transaction(database.pool(), async (client) => {
    const slow = await outbox.log(client, EVENT);
    const [quick] = await commit(1);
    await outbox.forceFlush();
    return [quick, slow];
  });
  await expect.poll(() => nodes().map(({ auditId }) => auditId)).toEqual(ids);
});

test('every statement may run in another session', async () => {
  const pool = database.pool({ maxUses: 1 });
  const { outbox, commit, nodes, rows } = await database.outbox(inMemory(), { pool });
  const ids = await commit(3);
  await outbox.forceFlush();
  expect([nodes().map(({ auditId }) => auditId), await rows()]).toEqual([ids, []]);
});

test('shutdown relays what is there, but not in a process that only writes', async () => {
  const writer = await database.outbox(inMemory());
  await writer.commit(2);
  await writer.outbox.shutdown();
  const relay = await database.outbox(inMemory(), { table: writer.table });
  relay.outbox.start();
  await relay.outbox.shutdown();
  expect([writer.nodes().length, relay.nodes().length]).toEqual([0, 2]);
  await expect(relay.outbox.forceFlush()).rejects.toThrow('before shutdown');
});

test('a processor that was shut down is given no rows', async () => {
  const receiver = await testReceiver();
  const { outbox, processor, commit, rows, codes } = await database.outbox(durable(receiver));
  await processor.shutdown();
  await commit(1);
  outbox.start();
  await expect(outbox.forceFlush()).rejects.toThrow('before shutdown');
  expect(codes()).toEqual(['UNDELIVERED']);
  expect(await rows()).toMatchObject([{ relay: null }]);
});

describe('in an outage', () => {
  test('rows wait in the table, with no copy and no open transaction', async () => {
    const receiver = await testReceiver(() => 503);
    const made = await database.outbox(durable(receiver, { flushTimeoutMillis: 1500 }));
    const { outbox, commit, rows, pool, directory } = made;
    const ids = await commit(1200);
    outbox.start();
    await expect.poll(() => receiver.requests.length).toBeGreaterThan(0);
    await expect(outbox.forceFlush()).rejects.toMatchObject({ ...TIMEOUT, cause: { code: 503 } });
    expect(await rows()).toHaveLength(1200);
    expect(spoolText(directory)).toBe('');
    const open = await pool.query("SELECT FROM pg_stat_activity WHERE state LIKE 'idle in%'");
    expect(open.rowCount).toBe(0);

    receiver.respond = () => 200;
    await expect.poll(rows).toEqual([]);
    expect(sorted(idsAt(receiver))).toEqual(sorted(ids));
  });

  test('relays that start and shut down leave one copy at most, and a trail that verifies', async () => {
    const receiver = await testReceiver();
    const { privateKey, keyFlag } = keyPair();
    const directory = tempDirectory();
    const { table, commit } = await writerNamed('a');
    const relayWith = (spool) =>
      database.outbox(durable(receiver, { directory, ...spool }, { integrity: { privateKey } }), {
        table,
      });
    const end = ({ outbox, processor }) => outbox.shutdown().then(() => processor.shutdown());

    const first = await relayWith();
    const early = await commit(1);
    await first.outbox.forceFlush();
    receiver.respond = () => 503;
    const ids = await commit(5);
    first.outbox.start();
    await expect.poll(first.codes).toContain('EXPORT_FAILED');
    await end(first);
    for (let run = 0; run < 2; run++) {
      const job = await relayWith({ flushTimeoutMillis: 300 });
      await expect(job.outbox.forceFlush()).rejects.toMatchObject(TIMEOUT);
      await end(job);
    }
    for (const id of ids) expect(spoolText(directory).split(`"auditId":"${id}"`)).toHaveLength(2);

    receiver.respond = () => 200;
    const last = await relayWith({ shutdownTimeoutMillis: 60_000 });
    await last.outbox.forceFlush();
    await end(last);
    expect(sorted(idsAt(receiver))).toEqual(sorted([...early, ...ids, ...ids]));
    expect(await verifyAt(receiver, keyFlag)).toMatchObject({ code: 0, found: [] });
  });

  test('a row waits for every durable exporter', async () => {
    const [up, down] = [await testReceiver(), await testReceiver(() => 503)];
    const { outbox, commit, rows } = await database.outbox(
      processorWith([up, down].map(exporterTo)),
    );
    const ids = await commit(2);
    const flushed = outbox.forceFlush();
    await expect.poll(() => down.requests.length).toBeGreaterThan(3);
    expect(await rows()).toHaveLength(2);
    down.respond = () => 200;
    await flushed;
    expect([up, down].map((receiver) => sorted(idsAt(receiver)))).toEqual([
      sorted(ids),
      sorted(ids),
    ]);
  });

  test('a full spool costs no row', async () => {
    const receiver = await testReceiver(() => 503);
    const made = await database.outbox(durable(receiver, { maxBytes: 1024 }));
    made.audit.log({ ...EVENT, context: { text: 'x'.repeat(900) } });
    expect(made.codes()).toContain('SPOOL_FULL');
    const ids = await made.commit(20);
    const flushed = made.outbox.forceFlush();
    await expect.poll(made.codes).toContain('EXPORT_FAILED');
    receiver.respond = () => 200;
    await flushed;
    expect(sorted(idsAt(receiver))).toEqual(sorted(ids));
  });

  test('the backlog and its age are metrics', async () => {
    const reader = new (class extends MetricReader {
      async onForceFlush() {}
      async onShutdown() {}
    })();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    onTestFinished(() => metrics.disable());
    async function read() {
      const { scopeMetrics } = (await reader.collect()).resourceMetrics;
      const points = scopeMetrics
        .flatMap((scope) => scope.metrics)
        .map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0].value]);
      return Object.fromEntries(points);
    }
    const receiver = await testReceiver(() => 503);
    const { outbox, commit, pool, quoted, rows } = await database.outbox(durable(receiver));
    await commit(3);
    await pool.query(`UPDATE ${quoted} SET created_at = now() - interval '1 hour'`);
    outbox.start();
    await expect.poll(read).toMatchObject({
      'otel_audit.outbox.backlog.records': 3,
      'otel_audit.outbox.backlog.size': (await rows()).map(({ record }) => record).join('').length,
      'otel_audit.outbox.backlog.oldest_age': expect.closeTo(3600, -3),
    });
    receiver.respond = () => 200;
    await outbox.forceFlush();
    expect(await read()).toMatchObject({
      'otel_audit.outbox.backlog.records': 0,
      'otel_audit.outbox.backlog.oldest_age': 0,
    });
  });
});

describe('a record that the receiver never takes', () => {
  function rejectingBad(receiver) {
    return ({ records, response }) => {
      const rejectedLogRecords = records.filter(isBad).length;
      if (rejectedLogRecords === 0) return 200;
      receiver.records.push(...records.filter((record) => !isBad(record)));
      response.writeHead(200, { 'content-type': 'application/json' });
      response.end(JSON.stringify({ partialSuccess: { rejectedLogRecords } }));
    };
  }

  test.for([
    ['refused', () => refusingBad],
    ['rejected in a partial success', rejectingBad],
  ])('stays when it is %s, and passes once the cause is mended', async ([, responder]) => {
    const receiver = await testReceiver();
    receiver.respond = responder(receiver);
    const { outbox, commit, rows, errors, table, pool, quoted } = await database.outbox(
      durable(receiver),
    );
    const [before, [bad], after] = [await commit(9), await commit(1, BAD), await commit(9)];
    await outbox.forceFlush();
    expect(distinct(idsAt(receiver))).toEqual(sorted([...before, ...after]));
    expect(await rows()).toMatchObject([{ record: expect.stringContaining(bad) }]);
    expect(errors.find(({ code }) => code === 'OUTBOX_ROW_REFUSED').message).toContain(bad);
    await outbox.shutdown();

    const next = await database.outbox(durable(receiver), { table });
    await next.outbox.forceFlush();
    await next.outbox.shutdown();
    expect(await rows()).toHaveLength(1);

    receiver.respond = () => 200;
    await pool.query(`UPDATE ${quoted} SET due_at = now() + interval '1 hour'`);
    (await database.outbox(durable(receiver), { table })).outbox.start();
    await expect.poll(rows).toEqual([]);
    expect(idsAt(receiver)).toContain(bad);
  });

  test('is known by the first checkpoint when it is the only row, and shows as missing', async () => {
    const receiver = await testReceiver(refusingBad);
    const { privateKey, keyFlag } = keyPair();
    const made = await database.outbox(durable(receiver, {}, { integrity: { privateKey } }));
    await made.commit(1, BAD);
    await made.outbox.forceFlush();
    expect(made.codes()).toContain('OUTBOX_ROW_REFUSED');
    await made.processor.shutdown();
    expect((await verifyAt(receiver, keyFlag)).found).toEqual(['missing 2-2']);
  });

  test.for([1, 1100])(
    'holds up no other when %i come first and nothing was ever accepted',
    async (count) => {
      const receiver = await testReceiver(refusingBad);
      const { outbox, commit, codes } = await database.outbox(durable(receiver));
      await commit(count, BAD);
      outbox.start();
      await expect.poll(codes).toContain('EXPORT_FAILED');
      const ids = await commit(1);
      await expect.poll(() => distinct(idsAt(receiver))).toEqual(ids);
    },
  );
});

test('rows stay while a file exporter fails, and are not sent over and over', async () => {
  const receiver = await testReceiver();
  let isBroken = true;
  const format = (record) => (isBroken ? undefined : json(record));
  const file = new FileAuditExporter({ directory: tempDirectory(), format });
  const made = await database.outbox(processorWith([exporterTo(receiver), file]));
  const ids = await made.commit(2);
  const flushed = made.outbox.forceFlush();
  await expect.poll(() => idsAt(receiver).length).toBeGreaterThan(2);
  expect(await made.rows()).toHaveLength(2);
  expect(made.codes()).toContain('WRITE_FAILED');
  isBroken = false;
  await flushed;
  expect(distinct(idsAt(receiver))).toEqual(sorted(ids));
  expect(idsAt(receiver).length).toBeLessThan(10);
  expect(await made.rows()).toEqual([]);
});

test('a new row is not deleted for an old one that had its id', async () => {
  const receiver = await testReceiver(() => 503);
  const { outbox, commit, pool, quoted, codes } = await database.outbox(durable(receiver));
  const old = await commit(1);
  outbox.start();
  await expect.poll(codes).toContain('EXPORT_FAILED');
  await pool.query(`TRUNCATE ${quoted} RESTART IDENTITY`);
  const young = await commit(1);
  receiver.respond = () => 200;
  await outbox.forceFlush();
  expect(sorted(idsAt(receiver))).toEqual(sorted([...old, ...young]));
});

test('a flush rejects at its deadline while the pool has no connection to give', async () => {
  const { outbox, pool } = await database.outbox(
    durable(await testReceiver(), { flushTimeoutMillis: 100 }),
  );
  await transaction(pool, () => expect(outbox.forceFlush()).rejects.toMatchObject(TIMEOUT));
});

test('relaying resumes after a missing table, and after the database restarts', async () => {
  const { outbox, pool, commit, nodes, errors } = await database.outbox(inMemory(), {
    table: 'late',
  });
  const messages = () => errors.map(({ code, message }) => `${code} ${message}`).join('\n');
  outbox.start();
  await expect.poll(messages).toMatch(/OUTBOX_FAILED.*"late" does not exist.*outbox\.schema/);
  await pool.query(outbox.schema);
  await commit(1);
  await expect.poll(nodes).toHaveLength(1);

  await database.server.stop();
  await expect.poll(messages).toMatch(/OUTBOX_FAILED.*ECONNREFUSED/);
  await database.server.restart();
  const [id] = await commit(1);
  await expect.poll(() => nodes().at(-1).auditId).toBe(id);
});
