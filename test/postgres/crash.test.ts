import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { testReceiver } from '../support/harness.js';
import { eventsAt, idsAt, usePostgres } from '../support/outbox.js';
import { distinct, durable, sorted } from '../support/processors.js';

const database = usePostgres();
const STAY = 'setInterval(() => {}, 1000);';

test('the audited ids are the committed ones, though writers and relays are killed', async () => {
  // Slow and unreliable, so that kills find rows on their way.
  const receiver = await testReceiver(async () => {
    await sleep(40);
    return receiver.requests.length % 7 === 0 ? 503 : 200;
  });
  const { outbox, pool, table, rows } = await database.outbox(durable(receiver));
  await pool.query('CREATE TABLE changes (audit_id text)');
  const writer = `
    const client = await pool.connect();
    for (let turn = 1; ; turn++) {
      await client.query('BEGIN');
      const id = await outbox.log(client, EVENT);
      await client.query('INSERT INTO changes VALUES ($1)', [id]);
      await client.query(turn % 3 === 0 ? 'ROLLBACK' : 'COMMIT');
      if (turn === 3) say('working');
    }`;
  const relay = `outbox.start(); say('working'); ${STAY}`;
  const lives = fc.sample(fc.noBias(fc.integer({ min: 0, max: 900 })), { seed: 17, numRuns: 16 });
  await Promise.all(
    [writer, `outbox.start(); ${writer}`, relay, relay].map(async (body) => {
      for (const millis of lives.splice(0, 4)) {
        // Each has a new spool, which nothing opens again.
        const app = database.startApp(receiver, table, body);
        await expect.poll(() => app.stdout).toContain('working');
        await sleep(millis);
        app.child.kill('SIGKILL');
        expect(await app.ended).toMatchObject({ signal: 'SIGKILL' });
      }
    }),
  );
  expect(idsAt(receiver).length).toBeGreaterThan(0);
  // Waits for any commit that a killed writer had already sent.
  await pool.query('BEGIN; LOCK changes; COMMIT');
  await outbox.forceFlush();

  const committed = (await pool.query('SELECT * FROM changes')).rows.map((row) => row.audit_id);
  expect(distinct(idsAt(receiver))).toEqual(sorted(committed));
  expect(await rows()).toEqual([]);
});

test("a frozen relay's rows go to another, with their ids and new numbers", async () => {
  const receiver = await testReceiver(() => (frozen.child.kill('SIGSTOP'), 200));
  const { outbox, table, commit, rows } = await database.outbox(durable(receiver));
  const [id] = await commit(1);
  const frozen = database.startApp(receiver, table, `outbox.start(); ${STAY}`);
  await expect.poll(() => idsAt(receiver)).toEqual([id]);
  await outbox.forceFlush();
  const [first, second] = eventsAt(receiver).map(({ attributes }) => attributes.audit);
  expect(second.auditId).toBe(id);
  expect(second.sequence).not.toEqual(first.sequence);
  expect(await rows()).toEqual([]);
});

test('a live relay keeps its rows for longer than a lease', async () => {
  const [down, up] = [await testReceiver(() => 503), await testReceiver()];
  const first = await database.outbox(durable(down));
  await first.commit(1);
  first.outbox.start();
  await expect.poll(first.codes).toContain('EXPORT_FAILED');
  const second = await database.outbox(durable(up, { flushTimeoutMillis: 6500 }), first);
  await expect(second.outbox.forceFlush()).rejects.toMatchObject({ code: 'FLUSH_TIMEOUT' });
  expect(up.requests).toEqual([]);
});

test.for([200, 503])('it keeps no process alive while the receiver answers %i', async (status) => {
  const receiver = await testReceiver(() => status);
  const { table, commit } = await database.outbox(durable(receiver));
  await commit(3);
  const app = database.startApp(receiver, table, 'outbox.start(); setTimeout(() => {}, 1000);');
  expect(await app.ended).toMatchObject({ code: 0 });
});

test('a flush keeps the process alive until it is over', async () => {
  const receiver = await testReceiver(() => (receiver.requests.length < 4 ? 503 : 200));
  const { table, rows } = await database.outbox(durable(receiver));
  const body = 'say(await outbox.log(pool, EVENT)); await outbox.forceFlush();';
  const { code, stdout } = await database.startApp(receiver, table, body).ended;
  expect([code, idsAt(receiver), await rows()]).toEqual([0, [stdout.trim()], []]);
});
