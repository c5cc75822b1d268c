import type { AuditNode, AuditRecord } from './types.js';

// The parts of a record that follow from its `audit` node.

/** The Collector's probabilistic sampler keeps a record only for exactly this integer. */
const SAMPLING_PRIORITY = 100;

export function bodyOf({ action, auditId }: Pick<AuditNode, 'action' | 'auditId'>): string {
  return `${action} (sampling immunity token: ${auditId})`;
}

/** The attributes that every record starts with. */
export function ownAttributes(audit: AuditNode): AuditRecord['attributes'] {
  return { audit, 'log.record.uid': audit.auditId, 'sampling.priority': SAMPLING_PRIORITY };
}

export function isContextKey(name: string): boolean {
  return name !== 'audit' && name !== 'log.record.uid' && name !== 'sampling.priority';
}

/** Registered, so that a format loaded by `require` finds it on a record made under `import`. */
const IMPLIED_ACTIVITY = Symbol.for('otel-audit.impliedActivity');

/** Notes, unseen by any encoder, that the event did not set the record's `activity` itself. */
export function markActivityAsImplied(record: AuditRecord): void {
  Object.defineProperty(record, IMPLIED_ACTIVITY, { value: true });
}

export function hasImpliedActivity(record: AuditRecord): boolean {
  return IMPLIED_ACTIVITY in record;
}
