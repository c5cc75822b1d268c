import { holds, type Span, spanOf, textOf } from '../io/bytes.js';
import { isObject } from '../options.js';
import { DocumentReader } from './documents.js';
import { type Finding, Findings } from './findings.js';
import { readLines } from './input.js';
import { Ledger } from './ledger.js';
import { type ExportedRecord, recordsIn, Unreadable } from './records.js';
import { ShortCut } from './short-cut.js';
import { type Inspected, inspectRecord, type PublicKeys } from './sighting.js';
import { StreamCheck, type StreamSummary } from './stream-check.js';

const MAX_LISTED_ATTRIBUTES = 100;

interface Stream {
  id: Span;
  service: string;
  /** Its indexes in the ledger. */
  rows: number[];
}

export interface Verdict {
  verified: boolean;
  signaturesChecked: boolean;
  records: number;
  duplicates: number;
  streams: StreamSummary[];
  findingCounts: Findings['counts'];
  findings: Finding[];
  /** Attributes that were added on the way, and that nothing vouches for. */
  notCovered: string[];
}

/** Takes records from any number of files, in any order, and then judges each stream. */
export class Verifier {
  /** Audit records read so far, duplicates included. */
  recordsRead = 0;
  readonly findings = new Findings();
  readonly #keys: PublicKeys;
  readonly #shortCut = new ShortCut();
  readonly #ledger = new Ledger();
  readonly #streams = new Map<string, Stream>();
  readonly #notCovered = new Set<string>();
  #lastStream: Stream | undefined;

  constructor(keys: PublicKeys) {
    this.#keys = keys;
  }

  async read(path: string): Promise<void> {
    const file = path === '-' ? 'stdin' : path;
    const unreadable = (why: string, line: number): void =>
      this.findings.add({ type: 'unreadable', message: `the line ${why}`, file, line });
    const reader = new DocumentReader({
      unreadable,
      shortCut: (bytes, start, end, line) => {
        const records = this.#shortCut.read(bytes, start, end);
        for (const record of records ?? []) {
          if ('sighting' in record) this.#enter(record);
          else this.#add(record, file, line);
        }
        return records !== undefined;
      },
      document: (value, text, line) => {
        try {
          for (const record of recordsIn(value, text)) this.#add(record, file, line);
        } catch (error) {
          if (error instanceof Unreadable) return unreadable(error.message, line);
          if (!(error instanceof RangeError || error instanceof TypeError)) throw error;
          unreadable('is nested too deeply, or has a field of the wrong type', line);
        }
      },
    });
    let lastLine = 0;
    try {
      await readLines(path, (bytes, line) => reader.add(bytes, (lastLine = line)));
      reader.end(lastLine);
    } catch (error) {
      throw new Error(`${file}: ${(error as Error).message}`, { cause: error });
    }
  }

  verdict({ window }: { window: boolean }): Verdict {
    const signed = this.#keys.size > 0;
    const streams = [...this.#streams]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([stream, { service, rows }]) =>
        new StreamCheck(stream, service, { signed, window }, this.findings).run(this.#ledger, rows),
      );
    const duplicates = streams.reduce((sum, stream) => sum + stream.duplicates, 0);
    return {
      verified: this.findings.total === 0,
      signaturesChecked: signed,
      records: this.recordsRead - duplicates,
      duplicates,
      streams,
      findingCounts: this.findings.counts,
      findings: this.findings.listed,
      notCovered: [...this.#notCovered].sort(),
    };
  }

  #add(record: ExportedRecord, file: string, line: number): void {
    const { audit } = record.attributes;
    // A back end that flattens would show the second kind as an audit record too.
    if (!isObject(audit) && record.attributes['audit.auditId'] === undefined) return;
    const inspected = inspectRecord(record, this.#keys);
    if (!inspected) {
      this.recordsRead++;
      const id = JSON.stringify(
        isObject(audit) ? audit.auditId : record.attributes['audit.auditId'],
      )?.slice(0, 130);
      const message = `the record ${id ?? 'without an id'} has no audit.sequence, so nothing vouches for it`;
      return this.findings.add({ type: 'unsequenced', message, file, line });
    }
    this.#enter(inspected);
  }

  #enter({ stream, service, sighting, added }: Inspected): void {
    this.recordsRead++;
    this.#streamOf(stream, service).rows.push(this.#ledger.add(sighting));
    for (const name of added)
      if (this.#notCovered.size < MAX_LISTED_ATTRIBUTES) this.#notCovered.add(name);
  }

  #streamOf(id: Span, service: Span): Stream {
    const last = this.#lastStream;
    if (last?.id.end === id.end - id.start && holds(id.view, id.start, id.end, last.id))
      return last;
    const name = textOf(id);
    const stream = this.#streams.get(name) ?? {
      id: spanOf(name),
      service: textOf(service),
      rows: [],
    };
    this.#streams.set(name, stream);
    return (this.#lastStream = stream);
  }
}
