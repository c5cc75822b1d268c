import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { context, createContextKey, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { json } from 'otel-audit/formats';
import { PostgresOutbox } from 'otel-audit/postgres';
import { expect, onTestFinished, test } from 'vitest';
import { projectRoot, start, tempDirectory, testReceiver } from '../support/harness.js';
import { eventsAt, transaction, usePostgres } from '../support/outbox.js';
import { appEnv, EVENT, inMemory, linesOf } from '../support/processors.js';
import { AWKWARD } from '../support/trails.js';

const database = usePostgres();
const fixture = (name) =>
  linesOf(readFileSync(join(projectRoot, 'test/fixtures/outbox-v1', name), 'utf8'));

test('a record exists only if its transaction committed', async () => {
  const { outbox, pool, commit, nodes, rows } = await database.outbox(inMemory());
  await transaction(pool, (client) => outbox.log(client, EVENT), 'ROLLBACK');
  const [id] = await commit(1);
  expect(nodes()).toEqual([]);
  await outbox.forceFlush();
  expect(nodes()).toMatchObject([{ auditId: id, sequence: { number: 1 } }]);
  expect(await rows()).toEqual([]);
});

test('another process relays just the record that log() would have written', async () => {
  const resource = resourceFromAttributes({ 'service.name': 'billing' });
  const writer = await database.outbox(inMemory({ resource, sourceLocation: true }));
  const relay = await database.outbox(inMemory(), { table: writer.table });
  const event = {
    ...EVENT,
    auditId: 'a-1',
    timestamp: [1.9e9, 5],
    after: { colour: 'red' },
    context: { ...AWKWARD, nul: 'a\0b', half: '\ud800', password: 'hunter2' },
  };
  const inherited = { actor: { actorUID: 'kim' }, tenantId: 't', correlation: { requestId: 'r' } };
  await writer.audit.withContext(inherited, () => {
    writer.audit.log(event);
    const inserted = writer.outbox.log(writer.pool, event);
    event.context.nul = 'changed';
    return inserted;
  });
  expect(JSON.stringify(await writer.rows())).not.toContain('hunter2');
  await relay.audit.withContext({ actor: { actorUID: 'cron' } }, () => relay.outbox.forceFlush());

  const [direct, relayed] = [writer, relay].map(({ records }) =>
    json(records()[0]).replace(/"stream":"[^"]+"|(log\.test\.ts:|number":)\d+/g, ''),
  );
  expect(relayed).toBe(direct);
  expect(relay.records()[0].attributes).toMatchObject({
    nul: 'a\0b',
    audit: { actor: { actorUID: 'kim' }, tenantId: 't' },
    'code.file.path': expect.stringContaining('log.test.ts'),
  });
});

test('an event whose category is off inserts nothing', async () => {
  const { commit, rows } = await database.outbox(inMemory());
  expect(await commit(1, { category: 'internalTraffic' })).toEqual([undefined]);
  expect(await rows()).toEqual([]);
});

test('an insert that fails rejects, and names the remedy', async () => {
  const { outbox, pool, codes } = await database.outbox(inMemory(), { table: 'absent' });
  await expect(outbox.log(pool, EVENT)).rejects.toMatchObject({
    code: 'OUTBOX_FAILED',
    message: expect.stringMatching(/"absent".*outbox\.schema/),
    cause: { code: '42P01' },
  });
  expect(codes()).toEqual(['OUTBOX_FAILED']);
  await expect(outbox.log(EVENT)).rejects.toMatchObject({ code: 'INVALID_OPTION' });
});

test('a serialization failure keeps the code by which applications retry it', async () => {
  const { outbox } = await database.outbox(inMemory());
  const failure = Object.assign(new Error('could not serialize access'), { code: '40001' });
  await expect(outbox.log({ query: () => Promise.reject(failure) }, EVENT)).rejects.toBe(failure);
});

test.for(['x"; DROP TABLE kept; --', "a.b $1 ? \\ '", 'Øst 🚪', 'free', 'select'])(
  'the table name %s stays an identifier',
  async (table) => {
    const { outbox, pool, commit, nodes } = await database.outbox(inMemory(), { table });
    await pool.query(outbox.schema + outbox.schema);
    const [id] = await commit(1);
    await outbox.forceFlush();
    expect(nodes()).toMatchObject([{ auditId: id }]);
    expect((await pool.query('SELECT FROM pg_tables WHERE tablename = $1', [table])).rowCount).toBe(
      1,
    );
  },
);

test('options are checked', () => {
  const sound = { logger: inMemory().audit, pool: database.pool() };
  expect(new PostgresOutbox(sound).schema).toContain('"otel_audit_outbox"');
  const faults = [
    { logger: console },
    { pool: undefined },
    { table: '' },
    { table: 'a\0' },
    { x: 1 },
  ];
  for (const fault of faults)
    expect(() => new PostgresOutbox({ ...sound, ...fault })).toThrow(/PostgresOutbox/);
});

test('a table and rows of format 1 are relayed whole', async () => {
  const table = 'otel_audit_outbox';
  const { outbox, pool, records, errors } = await database.outbox(inMemory(), { table });
  await pool.query(fixture('schema.sql').join('\n'));
  for (const row of fixture('rows.jsonl'))
    await pool.query(`INSERT INTO ${table} (record) VALUES ($1)`, [row]);
  await outbox.forceFlush();
  const { stream } = records()[0].attributes.audit.sequence;
  expect(records().map((record) => json(record).replace(stream, ''))).toEqual(
    fixture('lines.jsonl'),
  );
  expect(errors).toEqual([]);
});

test('rows that cannot be read are reported and kept, and take no number', async () => {
  const { outbox, pool, quoted, commit, rows, nodes, errors } = await database.outbox(inMemory());
  await commit(1, { context: { x: 1 } });
  const [{ record }] = await rows();
  const damaged = [
    '',
    'null',
    record.slice(0, -9),
    record.replace('"format":1', '"format":2'),
    record.replace('"resource":', '"resource":[],"was":'),
    record.replace('"INFO"', '"constructor"'),
    record.replace('"actor":', '"actor":null,"was":'),
    record.replace('"actor":', '"checkpoint":{},"actor":'),
    record.replace('"scope":', '"span":{"traceId":1},"scope":'),
    record.replace('"x":1', '"x":1e999'),
    record.replace('"x":1', '"x":"\\ud800"'),
    record.replace('"x":1', `"x":${'['.repeat(50_000)}${']'.repeat(50_000)}`),
  ];
  await pool.query(`INSERT INTO ${quoted} (record) SELECT unnest($1::text[])`, [damaged]);
  await commit(1);
  await outbox.forceFlush();
  expect(nodes().map(({ sequence }) => sequence.number)).toEqual([1, 2]);
  expect((await rows()).map((row) => row.record)).toEqual(damaged);
  expect(errors.map(({ code }) => code)).toEqual(damaged.map(() => 'OUTBOX_ROW_UNREADABLE'));
  expect(errors[3].message).toMatch(/row 5 .*its format is 2/);
});

test('the example records the withdrawal that committed, and not the other', async () => {
  const receiver = await testReceiver();
  const env = { ...appEnv(receiver, tempDirectory()), DATABASE_URL: database.server.url };
  const { code, stderr } = await start(process.execPath, ['examples/outbox.mjs'], { env }).ended;
  expect([code, stderr]).toEqual([0, '']);
  expect(eventsAt(receiver).map(({ attributes }) => attributes)).toMatchObject([
    { amount: 30, audit: { action: 'MoneyWithdrawn', actor: { actorUID: 'kim' } } },
  ]);
});

test('a writer needs only INSERT, and a relay only SELECT, UPDATE and DELETE', async () => {
  const { pool, table, quoted } = await database.outbox(inMemory());
  await pool.query(`CREATE USER writer; GRANT INSERT ON ${quoted} TO writer;
    CREATE USER relay; GRANT SELECT, UPDATE, DELETE ON ${quoted} TO relay`);
  const as = (user) => database.outbox(inMemory(), { table, pool: database.pool({ user }) });
  const [id] = await (await as('writer')).commit(1);
  const { outbox, nodes } = await as('relay');
  await outbox.forceFlush();
  expect(nodes()).toMatchObject([{ auditId: id }]);
});

test("a row keeps its trace, and the relay's statements are not traced", async () => {
  const storage = new AsyncLocalStorage();
  const active = () => storage.getStore() ?? ROOT_CONTEXT;
  context.setGlobalContextManager({
    active,
    with: (...call) => storage.run(...call),
    disable() {},
  });
  onTestFinished(() => context.disable());
  const suppress = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
  const [real, traced] = [database.pool(), []];
  const query = (text, values) => {
    if (!active().getValue(suppress)) traced.push(text.split(' ')[0]);
    return real.query(text, values);
  };
  const { outbox, pool, records } = await database.outbox(inMemory(), { pool: { query } });
  const span = { traceId: 'a1'.repeat(16), spanId: 'b2'.repeat(8), traceFlags: 1 };
  await context.with(trace.setSpanContext(ROOT_CONTEXT, span), () => outbox.log(pool, EVENT));
  await outbox.forceFlush();
  expect(records()[0].spanContext).toEqual(span);
  expect(traced).toEqual(['CREATE', 'INSERT']);
});
