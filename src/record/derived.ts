import type { AuditNode, AuditRecord } from './types.js';

// The parts of a record that follow from its `audit` node.

/** The Collector's probabilistic sampler keeps a record only for exactly this integer. */
const SAMPLING_PRIORITY = 100;

export const BODY_AFTER_ACTION = ' (sampling immunity token: ';

export function bodyOf({ action, auditId }: AuditNode): string {
  return `${action}${BODY_AFTER_ACTION}${auditId})`;
}

/** The attributes that every record starts with. */
export function ownAttributes(audit: AuditNode): AuditRecord['attributes'] {
  return { audit, 'log.record.uid': audit.auditId, 'sampling.priority': SAMPLING_PRIORITY };
}

export function isContextKey(name: string): boolean {
  return name !== 'audit' && name !== 'log.record.uid' && name !== 'sampling.priority';
}
