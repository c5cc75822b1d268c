import { isIP } from 'node:net';
import { isObject } from '../options.js';
import { millisOf, nanosOf } from '../record/time.js';
import type { AuditRecord } from '../record/types.js';
import {
  API_ACTIVITY,
  HTTP_METHODS,
  severityOf,
  STATUS_OF_OUTCOME,
  TYPE_OF_ACTIVITY,
  UNKNOWN_STATUS,
  UNKNOWN_TYPE,
  USER_TYPES,
} from './ocsf-enums.js';
import { jsonLine, unlessEmpty } from './parts.js';

type Members = Record<string, unknown>;

const OCSF_VERSION = '1.8.0';
const PRODUCT = { name: 'otel-audit', vendor_name: 'otel-audit' };
/** Stands in a field that OCSF requires and the record lacks. */
const UNKNOWN = 'unknown';
/** OCSF's limit, which an IPv6 address that ends in a dotted IPv4 one can pass. */
const MAX_IP_LENGTH = 40;

/**
 * An OCSF 1.8 event: Authentication for a login or logout, and API Activity for the rest. A value
 * is copied to OCSF's field if it fits there. `unmapped` has the record's own parts, whole.
 */
export function ocsf(record: AuditRecord): string {
  const { audit: node, ...attributes } = record.attributes;
  // Context, and the node of a record that came through an exporter's `export`, can be anything.
  const audit = members(node);
  const actor = members(audit.actor);
  const correlation = members(audit.correlation);
  const type = TYPE_OF_ACTIVITY.get(audit.activity) ?? UNKNOWN_TYPE;
  const action = text(audit.action) ?? (text(record.eventName) || UNKNOWN);
  const user = userOf(actor);
  const service = serviceOf(record.resource.attributes);

  return jsonLine({
    time: millisOf(record.hrTime),
    ...type,
    ...severityOf(record.severityNumber),
    ...(STATUS_OF_OUTCOME.get(audit.outcome) ?? UNKNOWN_STATUS),
    status_detail: text(audit.reason) ?? text(members([audit.errors].flat()[0]).message),
    message: record.body,
    duration: integer(audit.durationMillis),
    metadata: {
      version: OCSF_VERSION,
      product: PRODUCT,
      uid: text(audit.auditId),
      event_code: action,
      tenant_uid: text(audit.tenantId),
      correlation_uid: text(correlation.requestId),
      sequence: integer(members(audit.sequence).number),
      is_truncated: audit.truncated === true || undefined,
      log_name: text(record.instrumentationScope.name),
      log_level: text(record.severityText),
    },
    actor: {
      user,
      session: unlessEmpty({ uid: text(correlation.sessionId) }),
      authorizations: audit.denied === true ? [{ decision: 'Denied' }] : undefined,
    },
    src_endpoint: sourceOf(actor),
    ...(type.class_uid === API_ACTIVITY.class_uid
      ? { api: { operation: action, service }, resources: resourcesOf(audit) }
      : { user, service }),
    http_request: requestOf(members(attributes.request), actor),
    http_response: unlessEmpty({ code: integer(members(attributes.response).status) }),
    unmapped: {
      audit: node,
      attributes,
      resource: record.resource.attributes,
      timeUnixNano: nanosOf(record.hrTime),
      traceId: record.spanContext?.traceId,
      spanId: record.spanContext?.spanId,
    },
  });
}

function userOf(actor: Members): Members {
  return {
    uid: text(actor.actorUID) ?? UNKNOWN,
    name: text(actor.name),
    ...USER_TYPES.get(actor.type),
  };
}

function sourceOf(actor: Members): Members {
  const source = { ip: address(actor.ip), hostname: text(actor.hostname) };
  return unlessEmpty(source) ?? { name: UNKNOWN };
}

function serviceOf(resource: Members): Members {
  return {
    name: text(resource['service.name']) ?? UNKNOWN,
    version: text(resource['service.version']),
    uid: text(resource['service.instance.id']),
  };
}

/** OCSF has no resource without an id or a name. */
function resourcesOf(audit: Members): Members[] | undefined {
  const identity = unlessEmpty({ uid: text(audit.entityId), name: text(audit.entityName) });
  return identity && [{ type: text(audit.entity), ...identity }];
}

function requestOf(request: Members, actor: Members): Members | undefined {
  const hops = text(actor['X-Forwarded-For'])
    ?.split(',')
    .map((hop) => address(hop.trim()));
  return unlessEmpty({
    http_method: HTTP_METHODS.find((method) => method === request.method),
    url: unlessEmpty({ path: text(request.path) }),
    version: text(request.protocol),
    user_agent: text(actor.userAgent),
    // With a hop left out, the others would stand in the wrong places.
    x_forwarded_for: hops?.every(Boolean) ? hops : undefined,
  });
}

// Each of these lets through only a value of its type.

function members(value: unknown): Members {
  return isObject(value) ? value : {};
}

function text(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function integer(value: unknown): number | undefined {
  const rounded = typeof value === 'number' ? Math.round(value) : undefined;
  return Number.isSafeInteger(rounded) ? rounded : undefined;
}

function address(value: unknown): string | undefined {
  const fits = typeof value === 'string' && value.length <= MAX_IP_LENGTH && isIP(value) !== 0;
  return fits ? value : undefined;
}
