// What the outbox costs a transaction, whether one relay keeps up with four writers, and its memory.
// `node bench/outbox.mjs 0.1` runs at a tenth of the size.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startPostgres } from '../test/support/postgres.mjs';
import {
  inScratch,
  machine,
  median,
  printTable,
  startCounter,
  startWorker,
} from './support/measure.mjs';

const SIZE = Number(process.argv[2] ?? 1);
const WRITERS = 4;
const BACKLOG = Math.round(50_000 * SIZE);

const postgres = await startPostgres();
const counter = await startCounter();
const pool = new pg.Pool(postgres.connection);
const workers = [];
const waiting = async () =>
  Number((await pool.query('SELECT count(*) FROM otel_audit_outbox')).rows[0].count);
const sum = (values) => values.reduce((total, value) => total + value, 0);

async function startApplication(directory) {
  const settings = { connection: postgres.connection, url: counter.url, directory };
  const worker = startWorker('outbox', { ...settings, account: workers.length });
  workers.push(worker);
  await worker.next();
  return worker;
}

async function measureCost(writer) {
  const rounds = await writer.ask({ task: 'compare', rounds: Math.ceil(100 * SIZE) });
  printTable(
    ['Transactions a second', 'Plain insert', 'outbox.log', 'Ratio (median of rounds)'],
    [
      [
        'One connection',
        Math.round(median(rounds.map(({ plain }) => plain))),
        Math.round(median(rounds.map(({ audited }) => audited))),
        median(rounds.map(({ plain, audited }) => audited / plain)).toFixed(2),
      ],
    ],
  );
  await pool.query('TRUNCATE otel_audit_outbox');
}

async function measurePace(writers, relay) {
  const seconds = 20 * SIZE;
  await relay.ask({ task: 'start' });
  const writing = Promise.all(writers.map((writer) => writer.ask({ task: 'write', seconds })));
  const backlogs = [];
  while (!(await Promise.race([writing, sleep(250)]))) backlogs.push(await waiting());
  const written = sum(await writing);
  const { millis } = await relay.ask({ task: 'empty' });
  await counter.expect(written, 'Four writers');
  printTable(
    ['Written a second', 'Median backlog', 'Largest backlog', 'Empty after the last write'],
    [
      [
        Math.round(written / seconds),
        median(backlogs),
        Math.max(...backlogs),
        `${Math.round(millis)} ms`,
      ],
    ],
  );
  await relay.kill();
}

async function measureMemory(writer, directory) {
  const rows = [];
  for (const count of [BACKLOG, 10 * BACKLOG]) {
    await writer.ask({ task: 'fill', count });
    const relay = await startApplication(directory);
    const { millis, cpuMicros, peakBytes } = await relay.ask({ task: 'empty' });
    await counter.expect(count, 'A backlog');
    await relay.kill();
    const rate = Math.round((1000 * count) / millis);
    rows.push([
      count,
      `${Math.round(peakBytes / 2 ** 20)} MiB`,
      rate,
      `${Math.round(cpuMicros / count)} µs`,
    ]);
  }
  printTable(['Backlog', "Relay's peak memory", 'Relayed a second', 'CPU for a row'], rows);
}

console.log(`${machine}\n`);
try {
  await inScratch(async (directory) => {
    const writers = [];
    while (writers.length < WRITERS) writers.push(await startApplication(directory));
    await measureCost(writers[0]);
    await measurePace(writers, await startApplication(directory));
    await measureMemory(writers[0], directory);
  });
} finally {
  await Promise.all([...workers.map((worker) => worker.kill()), counter.stop(), pool.end()]);
  await postgres.close();
}
