// A record as the text of a row. docs/outbox.md specifies the format.
import { type Attributes, isSpanContextValid, type SpanContext } from '@opentelemetry/api';
import { type Resource, resourceFromAttributes } from '@opentelemetry/resources';
import { parseJson } from '../io/json-text.js';
import { isObject } from '../options.js';
import { hasImpliedActivity, markActivityAsImplied, ownAttributes } from '../record/derived.js';
import { SEVERITY_NUMBERS } from '../record/event.js';
import { isStoredRecord, recordOf, type StoredRecord, storedRecordOf } from '../record/stored.js';
import type { AuditRecord } from '../record/types.js';

const FORMAT_VERSION = 1;
/** Above what the highest `limits.maxDepth` lets through, and far below the end of the stack. */
const MAX_DEPTH = 128;

interface Row {
  format: number;
  resource: Attributes;
  schemaUrl?: string | undefined;
  impliedActivity?: true | undefined;
  record: StoredRecord;
}

/** JSON escapes NUL, which Postgres's text cannot hold. */
export function rowOf(record: AuditRecord): string {
  return JSON.stringify({
    format: FORMAT_VERSION,
    resource: record.resource.attributes,
    schemaUrl: record.resource.schemaUrl,
    impliedActivity: hasImpliedActivity(record) || undefined,
    record: storedRecordOf(record),
  } satisfies Row);
}

/**
 * A new record, not yet numbered. Throws with the reason if the text is not a sound row, since anyone
 * may have written it. Rows with equal resources share one object from `resources`.
 */
export function recordOfRow(text: string, resources: Map<string, Resource>): AuditRecord {
  const { resource: attributes, schemaUrl, impliedActivity, record: stored } = parseRow(text);
  const key = JSON.stringify([attributes, schemaUrl]);
  const resource = resources.get(key) ?? resourceFromAttributes(attributes, { schemaUrl });
  resources.set(key, resource);
  const { audit } = stored.attributes;
  audit.sequence = { stream: '', number: 0 };
  Object.assign(stored.attributes, ownAttributes(audit));
  const record = recordOf(stored, resource);
  if (impliedActivity) markActivityAsImplied(record);
  return record;
}

function parseRow(text: string): Row {
  const row = parseJson(text);
  if (!isObject(row) || typeof row.format !== 'number')
    throw new Error('it is not a JSON object with a format version');
  if (row.format !== FORMAT_VERSION)
    throw new Error(`its format is ${row.format}, and this release reads ${FORMAT_VERSION}`);
  if (!isObject(row.resource) || !isOptionalText(row.schemaUrl))
    throw new Error('it has no sound resource');
  if (!isStoredRecord(row.record) || !isEvent(row.record))
    throw new Error('it has no sound record');
  if (!isPortable(row, MAX_DEPTH))
    throw new Error('it has a value that is too deep, too large or not Unicode');
  return row as unknown as Row;
}

/** A checkpoint is no event: one from a row would be a finding in the relay's trail. */
function isEvent({ unstamped, severity, scope, span, attributes }: StoredRecord): boolean {
  if (unstamped !== undefined) return false;
  const { auditId, action, entity, actor, checkpoint } = attributes.audit;
  return (
    [auditId, action, entity, actor?.actorUID, scope.name, severity].every(isText) &&
    isOptionalText(scope.version) &&
    Object.hasOwn(SEVERITY_NUMBERS, severity) &&
    (span === undefined || isSpan(span)) &&
    checkpoint === undefined
  );
}

function isSpan(span: SpanContext): boolean {
  return isObject(span) && isSpanContextValid(span) && Number.isInteger(span.traceFlags);
}

/** Whether it reads the same in JSON and in OTLP, as all that `log` captures does. */
function isPortable(value: unknown, depth: number): boolean {
  if (typeof value === 'string') return value.isWellFormed();
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  if (typeof value !== 'object' || value === null) return true;
  return (
    depth > 0 &&
    Object.keys(value).every(
      (key) => key.isWellFormed() && isPortable(value[key as keyof object], depth - 1),
    )
  );
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}

function isOptionalText(value: unknown): boolean {
  return value === undefined || isText(value);
}
