// Outboxes for tests, each with a table of its own in one Postgres for the file.
import { randomUUID } from 'node:crypto';
import { PostgresOutbox } from 'otel-audit/postgres';
import pg from 'pg';
import { afterAll, beforeAll, beforeEach, onTestFinished } from 'vitest';
import { skipWithout, startScript, tempDirectory } from './harness.js';
import { hasPostgres, startPostgres } from './postgres.mjs';
import { appEnv, appSource, EVENT } from './processors.js';

export function usePostgres() {
  const database = {
    server: undefined,

    pool(options?) {
      const pool = new pg.Pool({ ...database.server.connection, ...options });
      onTestFinished(() => pool.end());
      return pool;
    },

    /** `made` is from processors.ts. With a `table`, that table is left as it is. */
    async outbox(made, { table, pool = database.pool({ max: 1 }) } = {}) {
      const name = table ?? `outbox_${randomUUID()}`;
      const outbox = new PostgresOutbox({ logger: made.audit, pool, table: name });
      onTestFinished(() => outbox.shutdown());
      if (!table) await pool.query(outbox.schema);
      const quoted = pg.escapeIdentifier(name);
      return {
        ...made,
        outbox,
        pool,
        table: name,
        quoted,
        rows: async () => (await pool.query(`SELECT * FROM ${quoted} ORDER BY id`)).rows,
        /** Commits `count` events together, and returns their ids. */
        commit: (count, event = {}) =>
          transaction(pool, async (client) => {
            const ids = [];
            while (ids.length < count) ids.push(await outbox.log(client, { ...EVENT, ...event }));
            return ids;
          }),
      };
    },

    /** An application in which `body` has `pool` and `outbox` too. */
    startApp(receiver, table, body, spool?) {
      const source = `
        import pg from 'pg';
        import { PostgresOutbox } from 'otel-audit/postgres';
        const pool = new pg.Pool(${JSON.stringify(database.server.connection)});
        const outbox = new PostgresOutbox({ logger: audit, pool, table: '${table}' });
        ${body}`;
      return startScript(appSource(source, spool), { env: appEnv(receiver, tempDirectory()) });
    },
  };
  beforeAll(async () => {
    if (hasPostgres) database.server = await startPostgres({ fsync: 'off' });
  });
  beforeEach((context) => skipWithout(context, hasPostgres, 'a Postgres server'));
  afterAll(() => database.server?.close());
  return database;
}

export async function transaction(pool, work, end = 'COMMIT') {
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    const result = await work(client);
    await client.query(end);
    return result;
  } finally {
    client.release();
  }
}

/** What a receiver accepted, without checkpoints and the like. */
export const eventsAt = (receiver) =>
  receiver.records.filter(({ attributes }) => attributes.audit.entity !== 'audit trail');

export const idsAt = (receiver) =>
  eventsAt(receiver).map(({ attributes }) => attributes.audit.auditId);
