import type { Resource } from '@opentelemetry/resources';
import { jsonBytes } from '../record/fit-text.js';
import type { AuditRecord } from '../record/types.js';

/** The most that OTLP/JSON adds to plain JSON for one value, and for a record's envelope. */
const [VALUE_BYTES, RECORD_BYTES] = [33, 220];

/** A line in the spool's format. */
export interface Sendable {
  readonly size: number;
  readonly bytes: Buffer;
  readonly resource: Resource;
  records(): AuditRecord[];
}

/** What goes into one request. */
export interface Packed {
  /** How many of the lines that were offered it holds. */
  lineCount: number;
  records: AuditRecord[];
  /** As OTLP/JSON, or a little more. */
  bytes: number;
  body?: Buffer;
}

/** Parses lines for an exporter's own encoder, while they fit. The first record fits at any size. */
export function packRecords(lines: Sendable[], maxBytes: number): Packed {
  const records: AuditRecord[] = [];
  let [lineCount, bytes] = [0, 0];
  for (const line of lines) {
    const last = records.at(-1);
    const more = line.records();
    const { attributes } = line.resource;
    let total = more.reduce((sum, record) => sum + bytesBeyondLine(record), bytes + line.size);
    if (line.resource !== last?.resource)
      total += Buffer.byteLength(JSON.stringify(attributes)) + bytesBeyondJson(attributes);
    if (total > maxBytes && last) break;
    records.push(...more.map((record) => withScopeOf(last, record)));
    [lineCount, bytes] = [lineCount + 1, total];
  }
  return { lineCount, records, bytes };
}

/** The stock exporters group records by the identity of their scope. */
function withScopeOf(last: AuditRecord | undefined, record: AuditRecord): AuditRecord {
  const [known, own] = [last?.instrumentationScope, record.instrumentationScope];
  const isSame = known && known.name === own.name && known.version === own.version;
  return isSame ? Object.assign(record, { instrumentationScope: known }) : record;
}

/** The line leaves out the body, and the event name, which is a part of it. */
function bytesBeyondLine({ attributes, body }: AuditRecord): number {
  const ofBody = typeof body === 'string' ? 2 * jsonBytes(body) : bytesBeyondJson(body);
  return RECORD_BYTES + ofBody + bytesBeyondJson(attributes);
}

/** At least the bytes that OTLP/JSON needs for a value beyond those of its plain JSON. */
function bytesBeyondJson(value: unknown): number {
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  let bytes = VALUE_BYTES + 12;
  if (Array.isArray(value)) for (const item of value) bytes += bytesBeyondJson(item);
  else for (const key in value) bytes += bytesBeyondJson((value as Record<string, unknown>)[key]);
  return bytes;
}
