import type { Content } from '../../integrity/signed-form.js';
import { isObject } from '../../options.js';

export type Members = Record<string, unknown>;

export interface Place {
  file: string;
  line: number;
}

/** A record as the export holds it, with every attribute that it has there. */
export interface ExportedRecord extends Content {
  traceId?: unknown;
  spanId?: unknown;
  /** The name of something beside the record that shows it otherwise. */
  contradictedBy?: string | undefined;
  /** The record that an attribute of this one says it is. */
  copy?: ExportedRecord | undefined;
  /** Attributes that stand beside the record, and that it lacks. */
  addedBeside?: string[];
}

/** What a piece of input turned out to hold. Ordinary log text gives nothing. */
export type Found = (
  | { kind: 'record'; record: ExportedRecord }
  /** `why` completes "the line …". */
  | { kind: 'unreadable'; why: string }
  | { kind: 'otherFormat'; document?: Members }
  /** The start of a line whose writer was killed, and went on in the same line. */
  | { kind: 'unfinished' }
  /** The wording of our token, with nothing else that is like a record. */
  | { kind: 'wording' }
) & {
  /** It stood in the middle of a string, where a log message may quote what a user typed. */
  isQuoted?: boolean;
  /** The stream id that the quoting string holds. */
  namedStream?: string | undefined;
};

export const unreadable = (why: string): Found => ({ kind: 'unreadable', why });

export function membersOutside(names: readonly string[], map: Members): Members {
  const others = Object.keys(map).filter((name) => !names.includes(name));
  return others.length === 0 ? {} : Object.fromEntries(others.map((name) => [name, map[name]]));
}

export function sequenceOf({ attributes: { audit } }: Content): Members {
  return isObject(audit) && isObject(audit.sequence) ? audit.sequence : {};
}

/** Only such a record says which attributes are its own. */
export function isChained(record: Content): boolean {
  const audit = record.attributes.audit as Members | undefined;
  return sequenceOf(record).previousHash !== undefined || audit?.checkpoint !== undefined;
}
