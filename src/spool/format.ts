import type { Attributes } from '@opentelemetry/api';
import { type Resource, resourceFromAttributes } from '@opentelemetry/resources';
import { firstObjectIn, parseJson } from '../io/json-text.js';
import { JsonWriter } from '../io/json-writer.js';
import { isObject } from '../options.js';
import { isStoredRecord, type StoredRecord, storedRecordOf } from '../record/stored.js';
import type { AuditRecord } from '../record/types.js';
import { FORMAT_VERSION } from './file-names.js';

/**
 * Starts every line. To JSON it is white space, and inside a string it is escaped, so after
 * damage it shows where a record begins, and no logged text can imitate it.
 */
const LINE_START = '\t';
let json: JsonWriter | undefined;

export interface Header {
  format: number;
  /** Counts additions that a reader of the same `format` may ignore. */
  revision?: number;
  resource: Attributes;
  schemaUrl?: string | undefined;
  /** Where the writer was sending, if it knew. */
  destination?: string | undefined;
}

export function headerOf({ attributes, schemaUrl }: Resource, destination?: string): Header {
  return { format: FORMAT_VERSION, revision: 1, resource: attributes, schemaUrl, destination };
}

/** Written twice, so that one damaged line cannot take the resource from a whole segment. */
export function headerLines(header: Header): string {
  return `${LINE_START}${JSON.stringify(header)}\n`.repeat(2);
}

/** Valid only until the next call. */
export function recordLine(record: AuditRecord): Buffer {
  return (json ??= new JsonWriter()).encode(storedRecordOf(record), LINE_START, '\n');
}

type ParsedLine = { header?: Header; records: StoredRecord[]; damaged: boolean };

/** A sound line holds a header or one record. A damaged one may still hold several records. */
export function parseLine(line: string): ParsedLine {
  const value = parseJson(line);
  if (isStoredRecord(value)) return { records: [value], damaged: false };
  if (isObject(value) && typeof value.format === 'number') {
    const usable = value.format > FORMAT_VERSION || isObject(value.resource);
    if (usable) return { header: value as unknown as Header, records: [], damaged: false };
  }
  const pieces = line.split(LINE_START).slice(1);
  const values = pieces.map((piece) => parseJson(firstObjectIn(piece)));
  return { records: values.filter(isStoredRecord), damaged: line.trim() !== '' };
}

/** For a segment that has lost both copies of its own. */
export const NO_HEADER: Header = {
  format: FORMAT_VERSION,
  resource: { 'service.name': 'unknown_service' },
};

export function resourceOf({ resource, schemaUrl }: Header): Resource {
  return resourceFromAttributes(resource, { schemaUrl });
}
