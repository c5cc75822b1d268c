import { AuditError, codeOf } from '../errors.js';
import { aText, checkOptions, invalidOption, withMethods } from '../options.js';
import { type AuditLogger, INTERNALS, type LoggerInternals } from '../processor/logger.js';
import type { AuditEvent } from '../record/types.js';
import { Relay } from './relay.js';
import { rowOf } from './row.js';
import { type PostgresClient, type PostgresPool, Table } from './table.js';

export interface PostgresOutboxOptions<Catalogue> {
  /** Its processor masks the events, and numbers, signs and exports the rows that are relayed. */
  logger: AuditLogger<Catalogue>;
  /** For the relay, which borrows one connection at a time, for one statement. */
  pool: PostgresPool;
  /** One identifier, which is found through the `search_path`. @default 'otel_audit_outbox' */
  table?: string | undefined;
}

/** A serialization failure and a deadlock. Applications retry these by their code. */
const RETRIED_CODES: unknown[] = ['40001', '40P01'];

/**
 * Makes a record part of a database transaction: it exists if and only if that commits.
 *
 * @example
 * const outbox = new PostgresOutbox({ logger, pool });
 * outbox.start();
 * // Between BEGIN and COMMIT:
 * await outbox.log(client, { action: 'InvoiceVoided', entity: 'invoice' });
 */
// oxlint-disable-next-line typescript/no-explicit-any -- As for `AuditLogger`.
export class PostgresOutbox<Catalogue = any> {
  /** SQL that creates the table if it does not exist. For your migrations. */
  readonly schema: string;
  readonly #logger: LoggerInternals;
  readonly #table: Table;
  readonly #relay: Relay;

  constructor(options: PostgresOutboxOptions<Catalogue>) {
    checkOptions('PostgresOutbox', options, {
      logger: withMethods('a logger from processor.getLogger()', 'log'),
      pool: withMethods('a pool, such as that of pg', 'query'),
      table: aText,
    });
    const { pool, table = 'otel_audit_outbox' } = options;
    const logger = (options.logger as { [INTERNALS]?: LoggerInternals } | undefined)?.[INTERNALS];
    if (!logger)
      throw invalidOption('PostgresOutbox needs a logger', 'Pass one from processor.getLogger().');
    if (!pool) throw invalidOption('PostgresOutbox needs a pool', 'Pass one, such as that of pg.');
    if (table.includes('\0'))
      throw invalidOption('Option "table" of PostgresOutbox has a NUL', 'No name in Postgres can.');
    this.#logger = logger;
    this.#table = new Table(pool, table);
    this.#relay = new Relay(this.#table, logger.recorder);
    this.schema = this.#table.schema;
  }

  /**
   * Inserts the event's record through `client`, which must be the one in your transaction. Resolves
   * with the `auditId`, or `undefined` if the event's category is off. Rejects if the insert fails.
   */
  async log(client: PostgresClient, event: AuditEvent<Catalogue>): Promise<string | undefined> {
    if (typeof client?.query !== 'function') {
      const remedy = "Call log(client, event) with your transaction's client.";
      throw invalidOption('PostgresOutbox.log was given no client', remedy);
    }
    const record = this.#logger.capture(event, PostgresOutbox.prototype.log);
    if (!record) return undefined;
    const { auditId } = record.attributes.audit;
    try {
      await this.#table.insert(client, rowOf(record));
    } catch (cause) {
      if (RETRIED_CODES.includes(codeOf(cause))) throw cause;
      const problem = `The record ${auditId} could not be inserted into ${this.#table.name}`;
      const remedy = `Roll the transaction back. ${this.#table.remedyFor(cause)}`;
      const error = new AuditError('OUTBOX_FAILED', problem, remedy, cause);
      this.#logger.recorder.report(error);
      throw error;
    }
    return auditId;
  }

  /** Relays in the background until `shutdown()`. It does not keep the process alive. */
  start(): void {
    this.#relay.start();
  }

  /**
   * Resolves when every row that was committed before the call is delivered or reported as refused.
   * Rejects after the durable exporter's `flushTimeoutMillis`.
   */
  forceFlush(): Promise<void> {
    return this.#relay.flush();
  }

  /** Relays what it can, and leaves the rest in the table. Call it before the processor's. */
  shutdown(): Promise<void> {
    return this.#relay.shutdown();
  }
}
