import type { Place } from '../find/found.js';
import { type Entry, Ledger, type Row } from '../hash/ledger.js';
import { excerpt, MAX_RECORDS, MAX_STREAMS, Refusal } from '../limits.js';

interface Stream {
  service: string;
  /** Indexes in the ledger. */
  rows: number[];
  quoted: number[];
}

export interface SortedStream {
  id: string;
  service: string;
  /** In the order of their numbers. */
  rows: Iterable<Row>;
}

const MAX_ROWS_AT_A_NUMBER = 10;

/** The records of the export, by stream. */
export class Streams {
  readonly #ledger: Ledger;
  readonly #streams = new Map<string, Stream>();

  constructor(keyIds: Iterable<string>) {
    this.#ledger = new Ledger(keyIds);
  }

  add(id: string, service: unknown, entry: Entry, place: Place, isQuoted: boolean): void {
    let stream = this.#streams.get(id);
    if (!stream) {
      const name = typeof service === 'string' ? service : JSON.stringify(service ?? null);
      this.#streams.set(id, (stream = { service: excerpt(name), rows: [], quoted: [] }));
    }
    (isQuoted ? stream.quoted : stream.rows).push(this.#ledger.add(entry, place));
    if (this.#streams.size > MAX_STREAMS) throw pastMemory(MAX_STREAMS, 'streams');
    if (this.#ledger.size > MAX_RECORDS) throw pastMemory(MAX_RECORDS, 'records');
  }

  /**
   * Sorts each stream, and settles its quoted records. They count if the stream has others, since no
   * end user knows its id, or if `counts` says so of one's file. Returns how many were left out.
   */
  settle(counts: (file: string) => boolean): number {
    const ledger = this.#ledger;
    let leftOut = 0;
    for (const [id, stream] of this.#streams) {
      const { rows, quoted } = stream;
      if (rows.length > 0 || quoted.some((index) => counts(ledger.get(index).file))) {
        for (const index of quoted) rows.push(index);
        rows.sort((a, b) => ledger.numberAt(a) - ledger.numberAt(b));
      } else {
        leftOut += quoted.length;
        this.#streams.delete(id);
      }
    }
    return leftOut;
  }

  has(id: string): boolean {
    return this.#streams.has(id);
  }

  /** In the order of their ids. */
  *[Symbol.iterator](): Generator<SortedStream> {
    for (const [id, { service, rows }] of [...this.#streams].sort(([a], [b]) => (a < b ? -1 : 1)))
      yield { id, service, rows: this.#rowsOf(rows) };
  }

  /** The first few records of a stream that have a number. */
  rowsAt(id: string, number: number): Row[] {
    const rows = this.#streams.get(id)?.rows ?? [];
    const matching = rows.filter((index) => this.#ledger.numberAt(index) === number);
    return [...this.#rowsOf(matching.slice(0, MAX_ROWS_AT_A_NUMBER))];
  }

  *#rowsOf(indexes: number[]): Generator<Row> {
    for (const index of indexes) yield this.#ledger.get(index);
  }
}

function pastMemory(most: number, what: string): Refusal {
  return new Refusal(
    `takes the export past ${most.toLocaleString('en-US')} ${what}, the most for this heap. ` +
      'Verify it in parts, or raise --max-old-space-size in NODE_OPTIONS.',
  );
}
