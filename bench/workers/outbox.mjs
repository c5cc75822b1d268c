// An application with an outbox, which writes or relays as it is told.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
import { PostgresOutbox } from 'otel-audit/postgres';
import pg from 'pg';

const { connection, url, directory, account } = JSON.parse(process.argv[2]);
const ROUND = 200;

const exporter = new DurableAuditExporter({
  exporter: new OTLPLogExporter({ url }),
  directory,
  flushTimeoutMillis: 600_000,
});
const logger = new AuditLogRecordProcessor({ exporters: [exporter] }).getLogger('accounts');
const pool = new pg.Pool(connection);
const outbox = new PostgresOutbox({ logger, pool });
const client = await pool.connect();
await client.query(`${outbox.schema}
  CREATE TABLE IF NOT EXISTS accounts (id int PRIMARY KEY, balance bigint);
  INSERT INTO accounts VALUES (${account}, 0)`);

const eventOf = (n) => ({
  action: ['MoneyDeposited', 'MoneyWithdrawn', 'FeeCharged'][n % 3],
  entity: 'account',
  entityId: `a-${n % 977}`,
  actor: { actorUID: `u-${n % 131}`, ip: `192.0.2.${n % 250}` },
  outcome: 'success',
  correlation: { requestId: `r-${n}` },
  context: { amount: n % 5000, note: `Order ${n} of the autumn sale` },
});

/** The statements that `outbox.log` would run, made beforehand. */
async function insertsOf(count) {
  const inserts = [];
  const collector = { query: async (...insert) => inserts.push(insert) };
  while (inserts.length < count) await outbox.log(collector, eventOf(inserts.length));
  return inserts;
}

async function transaction(insert) {
  await client.query('BEGIN');
  await client.query('UPDATE accounts SET balance = balance + 1 WHERE id = $1', [account]);
  await insert();
  await client.query('COMMIT');
}

async function rateOf(insert) {
  const startedAt = performance.now();
  for (let n = 0; n < ROUND; n++) await transaction(() => insert(n));
  return (1000 * ROUND) / (performance.now() - startedAt);
}

const tasks = {
  /** Short rounds in changing order, so that a drift in the machine's speed favours neither. */
  async compare({ rounds }) {
    const inserts = await insertsOf(ROUND);
    const ways = [
      ['plain', (n) => client.query(...inserts[n])],
      ['audited', (n) => outbox.log(client, eventOf(n))],
    ];
    const results = [];
    while (results.length < rounds) {
      const rates = {};
      for (const [name, insert] of ways.reverse()) rates[name] = await rateOf(insert);
      results.push(rates);
    }
    return results;
  },

  async write({ seconds }) {
    let count = 0;
    for (const end = performance.now() + 1000 * seconds; performance.now() < end; count++)
      await transaction(() => outbox.log(client, eventOf(count)));
    return count;
  },

  async fill({ count }) {
    for (let left = count; left > 0; left -= 5000) {
      const rows = (await insertsOf(Math.min(left, 5000))).map(([, [row]]) => row);
      await client.query('INSERT INTO otel_audit_outbox (record) SELECT unnest($1::text[])', [
        rows,
      ]);
    }
    return count;
  },

  start: () => (outbox.start(), 'started'),

  async empty() {
    const [startedAt, cpu] = [performance.now(), process.cpuUsage()];
    await outbox.forceFlush();
    const { user, system } = process.cpuUsage(cpu);
    const peakBytes = process.resourceUsage().maxRSS * 1024;
    return { millis: performance.now() - startedAt, cpuMicros: user + system, peakBytes };
  },
};

process.on('message', async (message) => process.send(await tasks[message.task](message)));
process.on('disconnect', () => process.exit());
process.send('ready');
