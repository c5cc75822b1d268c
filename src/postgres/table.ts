// All the SQL. A relay holds rows by a lease that is written in them, and each of its statements
// stands alone: no transaction, lock or session outlasts one, so any kind of pooling works.
import { randomUUID } from 'node:crypto';
import { codeOf } from '../errors.js';
import { untraced } from '../sdk/globals.js';

/** What runs a statement in your transaction, as a client of `pg` does. */
export interface PostgresClient {
  query(text: string, values: string[]): PromiseLike<unknown>;
}

/** What runs a statement on a connection of its own choice, as a pool of `pg` does. */
export interface PostgresPool {
  query(text: string, values: string[]): PromiseLike<{ rows: unknown[] }>;
}

/** Short enough for a flush to take over a dead relay's rows within its default deadline. */
export const LEASE_MILLIS = 5_000;
const LEASE_END = `now() + interval '${LEASE_MILLIS} milliseconds'`;
const IS_DUE = '(due_at IS NULL OR due_at <= now())';
const LAST_ID = 2n ** 63n - 1n;
/** Twice the highest `limits.maxBytes`. A larger row is not fetched. */
const MAX_ROW_BYTES = 32 * 1024 * 1024;
const MISSING_TABLE = '42P01';

/** Which rows a claim takes first. */
const CHOICES = {
  oldest: { test: 'refusals = 0', order: 'id' },
  untried: { test: 'refusals = 0', order: 'due_at NULLS FIRST, id DESC' },
  refused: { test: 'refusals > 0', order: 'due_at NULLS FIRST' },
};

export interface Claim {
  choice: keyof typeof CHOICES;
  rows: number;
  /** The first row is taken at any size. */
  bytes: number;
  lastId?: bigint | undefined;
}

export interface ClaimedRow {
  readonly id: bigint;
  readonly text: string;
  readonly wasRefused: boolean;
}

/** The first four leave the refused rows out. */
export interface Survey {
  rows: number;
  bytes: number;
  oldestSeconds: number;
  ids: { first: bigint; last: bigint } | undefined;
  refusedRows: number;
  isRetryDue: boolean;
}

export class Table {
  readonly givenName: string;
  /** Quoted. */
  readonly name: string;
  readonly schema: string;
  readonly pool: PostgresPool;
  readonly #relay = randomUUID();

  constructor(pool: PostgresPool, name: string) {
    this.pool = pool;
    this.givenName = name;
    this.name = `"${name.replaceAll('"', '""')}"`;
    this.schema = `CREATE TABLE IF NOT EXISTS ${this.name} (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  record text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  relay uuid,
  due_at timestamptz,
  refusals integer NOT NULL DEFAULT 0
);
`;
  }

  insert(client: PostgresClient, text: string): PromiseLike<unknown> {
    return client.query(`INSERT INTO ${this.name} (record) VALUES ($1)`, [text]);
  }

  remedyFor(error: unknown): string {
    return codeOf(error) === MISSING_TABLE
      ? 'Create the table with the SQL in outbox.schema.'
      : "Check the database, and the user's rights to the table.";
  }

  /** Leases rows that nobody holds. It keeps no cursor, so a late commit is found like any other. */
  async claim(claim: Claim, held: Iterable<bigint>): Promise<ClaimedRow[]> {
    const { test, order } = CHOICES[claim.choice];
    // A queue's statistics are always stale, and if the planner expects few rows it sorts the whole
    // table for each claim. It cannot see into the CASE or the LIMIT, and so walks the primary key.
    const rows = await this.#query<'id' | 'record' | 'refusals'>(
      `UPDATE ${this.name} SET relay = $1, due_at = ${LEASE_END}
       WHERE id = ANY (ARRAY(
         SELECT id FROM (
           SELECT id, sum(bytes) OVER (ORDER BY id) - bytes AS earlier FROM (
             SELECT id, octet_length(record) AS bytes FROM ${this.name}
             WHERE id <= $3
               AND CASE WHEN ${test} AND ${IS_DUE} THEN id <> ALL ($2::bigint[]) END
             ORDER BY ${order} LIMIT (SELECT $4::int) FOR UPDATE SKIP LOCKED) AS free) AS sized
         WHERE earlier < $5))
       RETURNING id::text, refusals::text,
         CASE WHEN octet_length(record) <= ${MAX_ROW_BYTES} THEN record ELSE '' END AS record`,
      [this.#relay, listOf(held), claim.lastId ?? LAST_ID, claim.rows, claim.bytes],
    );
    return rows
      .map((row) => ({ id: BigInt(row.id), text: row.record, wasRefused: row.refusals !== '0' }))
      .sort((a, b) => Number(a.id - b.id));
  }

  renew(ids: Iterable<bigint>): Promise<unknown> {
    return this.#changeOwn(`UPDATE ${this.name} SET due_at = ${LEASE_END}`, ids);
  }

  delete(ids: Iterable<bigint>): Promise<unknown> {
    return this.#changeOwn(`DELETE FROM ${this.name}`, ids);
  }

  release(ids: Iterable<bigint>): Promise<unknown> {
    return this.#changeOwn(`UPDATE ${this.name} SET relay = NULL, due_at = NULL`, ids);
  }

  postpone(ids: Iterable<bigint>): Promise<unknown> {
    return this.#changeOwn(
      `UPDATE ${this.name} SET relay = NULL, due_at = now() + interval '1 second'`,
      ids,
    );
  }

  /** The row is due again after 10 seconds, and twice as long each time, up to an hour. */
  refuse(ids: Iterable<bigint>): Promise<unknown> {
    return this.#changeOwn(
      `UPDATE ${this.name} SET relay = NULL, refusals = refusals + 1,
         due_at = now() + least(10 * 2 ^ least(refusals, 9), 3600) * interval '1 second'`,
      ids,
    );
  }

  makeRefusedDue(): Promise<unknown> {
    return this.#query(
      `UPDATE ${this.name} SET due_at = NULL WHERE id = ANY (ARRAY(
         SELECT id FROM ${this.name} WHERE refusals > 0 AND relay IS NULL FOR UPDATE SKIP LOCKED))`,
      [],
    );
  }

  /** Reads the whole table. */
  async survey(): Promise<Survey> {
    const waiting = 'FILTER (WHERE refusals = 0)';
    const [found] = await this.#query<string>(
      `SELECT (count(*) ${waiting})::text AS rows,
         (sum(octet_length(record)) ${waiting})::text AS bytes,
         extract(epoch FROM clock_timestamp() - min(created_at) ${waiting})::text AS age,
         (min(id) ${waiting})::text AS first,
         (max(id) ${waiting})::text AS last,
         (count(*) FILTER (WHERE refusals > 0))::text AS refused,
         bool_or(refusals > 0 AND ${IS_DUE})::text AS due
       FROM ${this.name}`,
      [],
    );
    const { rows, bytes, age, first, last, refused, due } = found ?? {};
    return {
      rows: Number(rows),
      bytes: Number(bytes),
      oldestSeconds: Number(age),
      ids: first && last ? { first: BigInt(first), last: BigInt(last) } : undefined,
      refusedRows: Number(refused),
      isRetryDue: due === 'true',
    };
  }

  /** The id alone is not enough: another relay may have the row, or a new table have used the id. */
  #changeOwn(statement: string, ids: Iterable<bigint>): Promise<unknown> {
    return this.#query(`${statement} WHERE id = ANY ($1::bigint[]) AND relay = $2`, [
      listOf(ids),
      this.#relay,
    ]);
  }

  /** Only text goes in and out, so the application's own type parsers make no difference. */
  async #query<Column extends string>(
    text: string,
    values: unknown[],
  ): Promise<Record<Column, string>[]> {
    const { rows } = await untraced(async () => this.pool.query(text, values.map(String)));
    return rows as Record<Column, string>[];
  }
}

function listOf(ids: Iterable<bigint>): string {
  return `{${[...ids].join()}}`;
}
