import type { Fate } from '../delivery/courier.js';
import type { AuditRecord } from '../record/types.js';

export type { Fate };

/** Registered, like those in audit-exporter.ts. */
export const RELAY: unique symbol = Symbol.for('otel-audit.relay');
export const DELIVERY: unique symbol = Symbol.for('otel-audit.delivery');

/** What a caller of `RELAY` needs to keep its own deadlines. None of it keeps a process alive. */
export interface Delivery {
  readonly flushTimeoutMillis: number;
  readonly shutdownTimeoutMillis: number;
  isClosed(): boolean;
  /** The last failure, until a request is accepted. */
  lastError(): unknown;
  /** For the next second, sends as if someone waited for a flush. */
  hurry(): void;
  /** Returns a test of whether all that is in the spool now has been settled. */
  watchSpool(): () => boolean;
}

/** An exporter that can send a record which its caller keeps safe, as the outbox does in its table. */
export interface Relaying {
  readonly [DELIVERY]: Delivery;

  /**
   * Called in place of `WRITE`, with a record that is stamped and numbered. The record is held in
   * memory and not in the spool: an outage leaves no copy there, a full spool cannot miss it,
   * and records of any resources share a request. It is sent by the same rules as spooled records,
   * and `forceFlush()` and `shutdown()` wait for it too.
   *
   * Never throws or rejects, and keeps no process alive. It stays pending for as long as an outage
   * lasts, so the caller must bound how many records it hands over. It resolves with:
   * - `accepted`: in a request that the receiver accepted in full. Only now may the caller forget it.
   * - `partly rejected`: the receiver rejected some of its request, and did not say which. That is
   *   reported as `EXPORT_PARTIAL`. A record that is relayed alone shows whether it was the one.
   * - `refused`: alone and repeatedly, while others were accepted. The caller reports that.
   * - `unsent`: the exporter shut down first. The record may or may not have arrived. If the
   *   exporter has spooled other records, it spools this one too, so that their numbers have no gap.
   *
   * A record is judged only by comparison, so while nothing else is accepted it stays pending.
   * Records that are handed over in one turn of the event loop share requests. Give those of one
   * resource the same `resource` object, or each repeats it on the wire.
   */
  [RELAY](record: AuditRecord): Promise<Fate>;
}

export function isRelaying<Exporter extends object>(
  exporter: Exporter,
): exporter is Exporter & Relaying {
  return RELAY in exporter;
}
