import type { Row } from './hash/ledger.js';

export type FindingType =
  | 'missing'
  | 'altered'
  | 'conflict'
  | 'bad-signature'
  | 'unknown-key'
  | 'unsigned'
  | 'tail'
  | 'unsequenced'
  | 'unreadable';

export interface RecordName {
  number: number;
  auditId: string;
  time: string;
  file: string;
  line: number;
}

export interface Finding {
  type: FindingType;
  message: string;
  stream?: string;
  /** The sequence numbers concerned. */
  from?: number;
  to?: number;
  /** The records concerned, or for a gap those around it. */
  records?: RecordName[];
  file?: string;
  line?: number;
}

/** Adds a finding in one stream. `numbers` are those of the first and last row unless given. */
export type AddFinding = (
  type: FindingType,
  message: string,
  rows: Row[],
  numbers?: { from: number; to: number },
) => void;

const MAX_LISTED_PER_TYPE = 1000;

/** Counts every finding, and keeps the first of each type. */
export class Findings {
  readonly listed: Finding[] = [];
  readonly counts: Partial<Record<FindingType, number>> = {};
  readonly countsByStream = new Map<string, number>();
  total = 0;

  add(finding: Finding): void {
    this.total++;
    const count = (this.counts[finding.type] = (this.counts[finding.type] ?? 0) + 1);
    if (count <= MAX_LISTED_PER_TYPE) this.listed.push(finding);
  }

  adderFor(stream: string): AddFinding {
    return (type, message, rows, numbers) => {
      const { from, to } = numbers ?? { from: rows[0]?.number, to: rows.at(-1)?.number };
      this.countsByStream.set(stream, (this.countsByStream.get(stream) ?? 0) + 1);
      this.add({ type, message, stream, from, to, records: rows.map(nameOf) });
    };
  }
}

export function timeText(millis: number): string {
  return new Date(millis).toJSON() ?? 'no valid time';
}

export function withCause(message: string, rows: Row[]): string {
  const cause = rows.find(({ likelyCause }) => likelyCause)?.likelyCause;
  return cause ? `${message}; ${cause}` : message;
}

function nameOf({ number, auditId, millis, file, line }: Row): RecordName {
  return { number, auditId, time: timeText(millis), file, line };
}
