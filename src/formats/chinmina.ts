import type { AuditRecord } from '../record/types.js';
import { detailsOf, jsonLine, partsOf, unlessEmpty, mergeContext } from './parts.js';

/** The line of chinmina-bridge, marked by `"type":"audit"`. */
export function chinmina(record: AuditRecord): string {
  const parts = partsOf(record);
  const { audit, actorId, request, response } = parts;
  const { pipeline, authorization, token, ...context } = parts.context;
  const { method, path, peer, ...moreRequest } = request;
  const { status, ...moreResponse } = response;
  // Under a section's name, a value that is not a map is ordinary context.
  for (const [name, value] of Object.entries({ pipeline, authorization, token })) {
    if (value !== undefined && (typeof value !== 'object' || Array.isArray(value)))
      context[name] = value;
  }
  return jsonLine({
    level: 'audit',
    request: {
      method,
      path,
      status,
      sourceIP: peer ?? audit.actor.ip,
      userAgent: audit.actor.userAgent,
    },
    pipeline: unlessEmpty(pipeline),
    authorization: { authorized: false, subject: actorId, ...unlessEmpty(authorization) },
    token: unlessEmpty(token),
    error: audit.errors?.map(({ message }) => message).join(': '),
    type: 'audit',
    time: parts.time,
    message: 'audit_event',
    auditId: audit.auditId,
    // The format describes only token requests, so any other event would be lost without this.
    event: mergeContext(
      {
        action: audit.action,
        actor: audit.actor,
        outcome: audit.outcome,
        stage: audit.stage,
        durationMillis: audit.durationMillis,
        correlation: audit.correlation,
        ...detailsOf(parts),
        request: unlessEmpty(moreRequest),
        response: unlessEmpty(moreResponse),
      },
      context,
    ),
  });
}
