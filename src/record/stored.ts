// A record as the spool's lines and the outbox's rows hold it. A change needs a new version of both.
import type { HrTime, SpanContext } from '@opentelemetry/api';
import type { Resource } from '@opentelemetry/resources';
import { isObject } from '../options.js';
import { bodyOf } from './derived.js';
import { SEVERITY_NUMBERS } from './event.js';
import { toHrTime } from './time.js';
import type { AuditRecord, Severity } from './types.js';

export interface StoredRecord {
  time: HrTime;
  /** Left out if it equals `time`. */
  observed?: HrTime;
  severity: string;
  scope: AuditRecord['instrumentationScope'];
  span?: SpanContext;
  /** Left out of a stamped record, where these follow from the severity and the `audit` node. */
  unstamped?: Pick<AuditRecord, 'body' | 'eventName' | 'severityNumber'>;
  attributes: AuditRecord['attributes'];
}

/** otlp/json-body.ts reads the members in this order, and leaves any other to the slower parser. */
export function storedRecordOf(record: AuditRecord): StoredRecord {
  const { hrTime, hrTimeObserved, spanContext: span, body, eventName, severityNumber } = record;
  return {
    time: hrTime,
    observed: hrTimeObserved === hrTime ? undefined : hrTimeObserved,
    severity: record.severityText,
    scope: record.instrumentationScope,
    span: span && { traceId: span.traceId, spanId: span.spanId, traceFlags: span.traceFlags },
    unstamped: 'unstamped' in record ? { body, eventName, severityNumber } : undefined,
    attributes: record.attributes,
  };
}

export function recordOf(stored: StoredRecord, resource: Resource): AuditRecord {
  const { attributes, unstamped, severity } = stored;
  const record = {
    hrTime: stored.time,
    hrTimeObserved: stored.observed ?? stored.time,
    spanContext: stored.span,
    severityNumber: unstamped?.severityNumber ?? SEVERITY_NUMBERS[severity as Severity],
    severityText: severity,
    body: unstamped ? unstamped.body : bodyOf(attributes.audit),
    eventName: unstamped ? unstamped.eventName : attributes.audit.action,
    resource,
    instrumentationScope: stored.scope,
    attributes,
    droppedAttributesCount: 0,
  };
  return unstamped ? Object.assign(record, { unstamped: true }) : record;
}

export function isStoredRecord(value: unknown): value is StoredRecord {
  return (
    isObject(value) &&
    Array.isArray(value.time) &&
    toHrTime(value.time) !== undefined &&
    (value.observed === undefined ||
      (Array.isArray(value.observed) && toHrTime(value.observed) !== undefined)) &&
    isObject(value.scope) &&
    isObject(value.attributes) &&
    isObject(value.unstamped ?? value.attributes.audit)
  );
}
