import { threadId } from 'node:worker_threads';
import type { AuditRecord, Change } from '../record/types.js';
import { escapeControls } from './escape.js';
import { partsOf, withoutUndefined, textOf, unlessEmpty, mergeContext } from './parts.js';

const THREAD = threadId === 0 ? 'main' : `worker-${threadId}`;

/** The line of Saagie, marked by its start, `[AUDIT-V1]`. */
export function saagie(record: AuditRecord): string {
  const { audit, optional, time, request, response, context } = partsOf(record);
  const { action, entity, entityId, entityName, changes } = audit;
  const fields = {
    author: audit.actor.actorUID,
    action,
    resource_type: entity,
    resource_name: entityName,
    resource_id: entityId,
    ip_address: audit.actor.ip,
    thread: THREAD,
    old: changes && side(changes, 'old'),
    new: changes && side(changes, 'new'),
    outcome: audit.outcome,
    ...withoutUndefined({
      denied: optional.denied,
      reason: optional.reason,
      activity: optional.activity,
      tenant_id: optional.tenantId,
      author_type: audit.actor.type,
      author_name: audit.actor.name,
      impersonator: audit.actor.impersonatorUID,
      after_request: optional.afterRequest,
    }),
    stage: audit.stage,
    error: audit.errors?.map(({ message }) => message).join(': '),
    correlation: audit.correlation,
    adopted: audit.adopted,
    truncated: audit.truncated,
    audit_id: audit.auditId,
    format: undefined,
  };
  const extras = mergeContext(context, {
    ...(unlessEmpty(request) && { request }),
    ...(unlessEmpty(response) && { response }),
  });
  const pairs = Object.entries(mergeContext(fields, extras))
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${escapeName(name)}=${escapeValue(textOf(value))}`);
  const head = [fields.author, action, entity, entityName ?? entityId].filter(Boolean).map(textOf);
  // The last pair is constant, since the grok pattern fails on metadata that ends in a backslash.
  return `[AUDIT-V1] ${time} [${THREAD}] - ${head.map(escapeValue).join(' ')} -[${pairs.join(', ')}, format=V1]-`;
}

/** One side of the changes as a JSON map from path to value, or nothing. */
function side(changes: Change[], which: 'old' | 'new'): string {
  const values = unlessEmpty(
    Object.fromEntries(changes.map((change) => [change.path, change[which]])),
  );
  return values ? JSON.stringify(values) : '';
}

/** Logstash's kv filter splits at a comma, and reads on from an opening quote or bracket. */
function escapeValue(text: string): string {
  return escapeControls(text.replace(/[\\,[\]"'(<=]|^ /g, '\\$&').replaceAll('\n', '\\n'));
}

/** Percent-encoded, so that no trimming or splitting turns one name into another. */
function escapeName(name: string): string {
  return name.replace(/[^\w.-]+/g, (odd) => Buffer.from(odd).toString('hex').replace(/../g, '%$&'));
}
