import { callerOf } from '../record/source-location.js';
import type { AuditRecord } from '../record/types.js';
import {
  detailsOf,
  jsonLine,
  parameterMap,
  partsOf,
  withoutUndefined,
  unlessEmpty,
  mergeContext,
} from './parts.js';

/** The line of Pinniped, marked by `"auditEvent":true`. Its `auditID` names a request, not a record. */
export function pinniped(record: AuditRecord): string {
  const parts = partsOf(record);
  const { audit, context } = parts;
  const { requestId, sessionId, authorizeId, ...correlation } = audit.correlation ?? {};
  const { protocol, method, host, serverName, path, peer, query, form, ...request } = parts.request;
  const { status, location, ...response } = parts.response;
  const micros = String(Math.floor(record.hrTime[1] / 1000)).padStart(6, '0');
  const requestMessage =
    audit.stage === 'initiation' ? 'HTTP Request Received' : 'HTTP Request Completed';
  const fields = {
    level: 'info',
    timestamp: `${parts.time.slice(0, 19)}.${micros}Z`,
    caller: callerOf(record),
    message: parts.isPlainRequest ? requestMessage : audit.action,
    auditEvent: true,
    auditID: requestId,
    sessionID: sessionId,
    authorizeID: authorizeId,
    // Not `auditId`, which a reader that ignores case would take for `auditID`.
    recordID: audit.auditId,
    actor: audit.actor,
    ...detailsOf(parts),
    outcome: audit.outcome,
    stage: audit.stage,
    errors: audit.errors,
    correlation: unlessEmpty(correlation),
  };
  const exchange = {
    proto: protocol,
    method,
    host,
    serverName,
    path,
    userAgent: audit.actor.userAgent,
    remoteAddr: peer,
    params: parameterMap(query, form),
    latency: audit.durationMillis === undefined ? undefined : `${audit.durationMillis}ms`,
    responseStatus: status,
    location: location ?? (status === undefined ? undefined : 'no location header'),
    request: unlessEmpty(request),
    response: unlessEmpty(response),
  };
  // Event types have keys of their own, so context may use those of a request when there is none.
  return jsonLine(mergeContext({ ...fields, ...withoutUndefined(exchange) }, context));
}
