// Two withdrawals, of which only one commits, and so only one is recorded.
// Needs `pg`, a scratch database in DATABASE_URL and a receiver in OTEL_EXPORTER_OTLP_ENDPOINT.
import { AuditLogRecordProcessor } from 'otel-audit';
import { PostgresOutbox } from 'otel-audit/postgres';
import pg from 'pg';

if (!process.env.DATABASE_URL) throw new Error('Set DATABASE_URL to a scratch database.');
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
const processor = new AuditLogRecordProcessor();
const audit = processor.getLogger('accounts');
const outbox = new PostgresOutbox({ logger: audit, pool });

await pool.query(outbox.schema);
await pool.query(`
  CREATE TABLE IF NOT EXISTS example_accounts (id text PRIMARY KEY, balance int CHECK (balance >= 0));
  INSERT INTO example_accounts VALUES ('a1', 100) ON CONFLICT (id) DO UPDATE SET balance = 100`);
outbox.start();

async function withdraw(id, amount) {
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    const event = { action: 'MoneyWithdrawn', entity: 'account', entityId: id };
    await outbox.log(client, { ...event, context: { amount } });
    await client.query('UPDATE example_accounts SET balance = balance - $2 WHERE id = $1', [
      id,
      amount,
    ]);
    await client.query('COMMIT');
    console.log(`Withdrew ${amount}.`);
  } catch (error) {
    await client.query('ROLLBACK');
    console.log(`Did not withdraw ${amount}: ${error.message}`);
  } finally {
    client.release();
  }
}

await audit.withContext({ actor: { actorUID: 'kim' } }, async () => {
  await withdraw('a1', 30);
  await withdraw('a1', 500);
});

await outbox.shutdown();
await processor.shutdown();
await pool.end();
