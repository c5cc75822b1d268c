import { isObject } from '../options.js';
import type { AuditRecord } from '../record/types.js';
import { detailsOf, jsonLine, parameterMap, partsOf, unlessEmpty, mergeContext } from './parts.js';

const STATUSES = { success: 'succeeded', failure: 'failed', unknown: undefined };

/** The line of Red Hat Developer Hub, marked by `"isAuditLog":true`. */
export function developerHub(record: AuditRecord): string {
  const parts = partsOf(record);
  const { audit, response } = parts;
  const { path, query, ...request } = parts.request;
  const status = STATUSES[audit.outcome ?? 'unknown'];
  const { meta, ...context } = parts.context;
  const details = {
    ...detailsOf(parts),
    correlation: audit.correlation,
    durationMillis: audit.durationMillis,
    errors: status === 'failed' ? undefined : audit.errors,
  };
  return jsonLine({
    timestamp: parts.time,
    level: record.severityText.toLowerCase(),
    message: record.body,
    isAuditLog: true,
    eventName: audit.action,
    actor: {
      actorId: parts.actorId ?? null,
      type: audit.actor.type,
      name: audit.actor.name,
      impersonatorUID: audit.actor.impersonatorUID,
      ip: audit.actor.ip,
      hostname: audit.actor.hostname,
      client: audit.actor.userAgent,
    },
    stage: audit.stage,
    status,
    meta: mergeContext(details, isObject(meta) ? mergeContext(meta, context) : parts.context),
    request: unlessEmpty({
      url: path,
      ...request,
      query: parameterMap(query),
      body: parsed(request.body),
    }),
    response: unlessEmpty({ ...response, body: parsed(response.body) }),
    errors: status === 'failed' ? audit.errors : undefined,
    auditId: audit.auditId,
  });
}

/** The record holds a body as text, and this format holds a JSON body as it was. */
function parsed(body: unknown): unknown {
  try {
    return typeof body === 'string' && /^[[{]/.test(body) ? JSON.parse(body) : body;
  } catch {
    return body;
  }
}
