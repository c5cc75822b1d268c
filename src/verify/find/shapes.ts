import { isObject } from '../../options.js';
import type { Members } from './found.js';

// How our own output is known by its shape and its names.

/** Where keep-original.yaml puts its copy. The match begins after the prefix of the attributes. */
export const COPY_NAME = /(?<=^|\.)(?:log\.record|otel\.log)\.original$/;
const NODE_FIELD =
  /^(?:attributes\.)?audit(?:$|\.(?:auditId|action|entity(?:Id|Name)?|category|actor|afterRequest|tenantId|activity|outcome|denied|reason|stage|durationMillis|correlation|errors|changes|sequence|checkpoint|adopted|truncated)(?:$|\.))/i;
/** With one of these, flattened fields are shown as an audit record, and not as another logger's. */
export const TELLING_FIELDS = [
  'audit.auditId',
  'audit.actor.actorUID',
  'audit.sequence.stream',
  'audit.sequence.number',
];
export const LINE_MEMBERS =
  `Timestamp SeverityText InstrumentationScope Caller Function Body Resource
  Attributes TraceId SpanId`.split(/\s+/);

/** Whether a back end would show an attribute of this name in the place of a field of the node. */
export function namesNodeField(name: string): boolean {
  return name !== 'audit' && NODE_FIELD.test(name);
}

/** What is inside such a map is data, and is never searched for records. */
export function isOurs(map: Members): boolean {
  return isJsonLine(map) || isRequest(map) || isOtherFormat(map);
}

export function isJsonLine(map: Members): boolean {
  const { Attributes: attributes } = map;
  if (!isObject(attributes)) return false;
  // A back end that flattens would show the second kind as an audit record too.
  if (!isObject(attributes.audit) && attributes['audit.auditId'] === undefined) return false;
  if (map.Timestamp !== undefined) return true;
  // With no time it is a damaged line, unless it has the marks of a store's document.
  return (
    Object.keys(map).every((key) => LINE_MEMBERS.includes(key)) &&
    'log.record.uid' in attributes &&
    !Object.keys(attributes).some((key) => COPY_NAME.test(key))
  );
}

export function isRequest(map: Members): boolean {
  return Array.isArray(map.resourceLogs) || Array.isArray(map.resource_logs);
}

/**
 * A line in the format of Pinniped, Developer Hub, chinmina or OCSF. Context may stand beside their
 * members, but never under the names that tell a `json` line or a store's row.
 */
export function isOtherFormat(line: Members): boolean {
  const has = (...keys: string[]): boolean => keys.every((key) => key in line);
  const isMarked =
    (line.auditEvent === true && has('timestamp', 'level', 'message', 'recordID')) ||
    (line.isAuditLog === true && has('timestamp', 'level', 'message', 'auditId')) ||
    (line.type === 'audit' && line.message === 'audit_event' && has('time', 'event', 'auditId')) ||
    (typeof line.class_uid === 'number' && has('type_uid', 'time') && isObject(line.metadata));
  return isMarked && !Object.keys(line).some((key) => /^(?:Timestamp$|audit\.)/.test(key));
}

/** The Saagie format escapes every quotation mark, so a line with JSON in it is not one. */
export function isSaagieLine(text: string): boolean {
  const start = text.indexOf('[AUDIT-V1] ');
  return (
    start >= 0 &&
    text.lastIndexOf('{', start) < 0 &&
    text.trimEnd().endsWith(', format=V1]-') &&
    !/(?<!\\)"/.test(text)
  );
}
