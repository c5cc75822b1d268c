import type { AuditEvent, EventDetails } from '../record/types.js';

/** What a handler can add to its request's record. */
export type RequestDetails = Omit<EventDetails, 'timestamp' | 'auditId'> & {
  action?: string | undefined;
};

/** A request's record. `Denial` is what `deny` returns. */
export interface RequestAudit<Denial = void> {
  /** The request id, which the client gets in the `Audit-ID` header. */
  readonly id: string;
  /** Adds to the record. The actor, the correlation and each section of the context are merged. */
  set(details: RequestDetails): void;
  /** Answers 403 "Forbidden". Only the record holds the reason. The handler should then return. */
  deny(reason: string | Error, details?: RequestDetails): Denial;
  /**
   * Logs a further event with this request's actor and ids, whatever the async context says.
   * Returns its `auditId`, as the logger's `log` does.
   */
  log(event: AuditEvent): string | undefined;
}
