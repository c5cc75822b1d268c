import { copyBytes, type Span, textOf } from '../io/bytes.js';

const KINDS = [
  'record',
  'checkpoint',
  'stop',
  'badSignature',
  'unknownKey',
  'contradictory',
] as const;
/** What a record turned out to be. */
export type Kind = (typeof KINDS)[number];

export interface Sighting {
  number: number;
  millis: number;
  auditId: Span;
  /** The record's hash, one character for each byte. */
  digest: string;
  /** In hex. */
  previousHash: Span | undefined;
  kind: Kind;
}

// The layout of a row.
const NUMBER = 0;
const MILLIS = 8;
const HASH = 16;
const PREVIOUS_HASH = 48;
const HAS_PREVIOUS = 80;
const KIND = 81;
const ID_LENGTH = 82;
const ID = 83;
const ROW_BYTES = 120;
const HASH_BYTES = 32;
const ROWS_PER_PAGE = 8192;

/** The value of each hex digit. A hash with any other byte in it alters the record that carries it. */
const HEX = Uint8Array.from({ length: 256 }, (_, byte) => parseInt(String.fromCharCode(byte), 16));

/** One record in the ledger. Its fields are read only when they are needed. */
export class Row {
  readonly number: number;
  readonly kind: Kind;
  readonly #page: DataView;
  readonly #at: number;

  constructor(page: DataView, at: number) {
    this.#page = page;
    this.#at = at;
    this.number = page.getFloat64(at + NUMBER);
    this.kind = KINDS[page.getUint8(at + KIND)] as Kind;
  }

  get millis(): number {
    return this.#page.getFloat64(this.#at + MILLIS);
  }

  get auditId(): string {
    const start = this.#at + ID;
    const end = start + this.#page.getUint8(this.#at + ID_LENGTH);
    return textOf({ view: this.#page, start, end });
  }

  /** The same for a record and its duplicates. */
  get fingerprint(): string {
    return this.kind + Buffer.from(this.#page.buffer, this.#at + HASH, HASH_BYTES).toString('hex');
  }

  get isChained(): boolean {
    return this.#page.getUint8(this.#at + HAS_PREVIOUS) === 1;
  }

  /** Whether this record carries the other's hash. */
  follows(other: Row): boolean {
    for (let offset = 0; offset < HASH_BYTES; offset += 4) {
      const carried = this.#page.getInt32(this.#at + PREVIOUS_HASH + offset);
      if (carried !== other.#page.getInt32(other.#at + HASH + offset)) return false;
    }
    return true;
  }
}

/**
 * What must be remembered of each record until all are read, since they come in any order. Rows in
 * buffers take a fraction of the memory of objects. An id longer than a UUID is kept cut.
 */
export class Ledger {
  readonly #pages: DataView[] = [];
  #rows = 0;

  /** Returns the row's index. */
  add({ number, millis, auditId, digest, previousHash, kind }: Sighting): number {
    const index = this.#rows++;
    if (index % ROWS_PER_PAGE === 0)
      this.#pages.push(new DataView(new ArrayBuffer(ROWS_PER_PAGE * ROW_BYTES)));
    const page = this.#pageOf(index);
    const at = offsetOf(index);
    page.setFloat64(at + NUMBER, number);
    page.setFloat64(at + MILLIS, millis);
    for (let offset = 0; offset < HASH_BYTES; offset++)
      page.setUint8(at + HASH + offset, digest.charCodeAt(offset));
    if (previousHash) writeHash(previousHash, page, at + PREVIOUS_HASH);
    page.setUint8(at + HAS_PREVIOUS, previousHash ? 1 : 0);
    page.setUint8(at + KIND, KINDS.indexOf(kind));
    const idLength = Math.min(auditId.end - auditId.start, ROW_BYTES - ID);
    page.setUint8(at + ID_LENGTH, idLength);
    copyBytes(auditId.view, auditId.start, page, at + ID, idLength);
    return index;
  }

  numberAt(index: number): number {
    return this.#pageOf(index).getFloat64(offsetOf(index) + NUMBER);
  }

  get(index: number): Row {
    return new Row(this.#pageOf(index), offsetOf(index));
  }

  #pageOf(index: number): DataView {
    return this.#pages[Math.floor(index / ROWS_PER_PAGE)] as DataView;
  }
}

function writeHash({ view, start, end }: Span, page: DataView, at: number): void {
  if (end - start !== 2 * HASH_BYTES) return;
  for (let offset = 0; offset < HASH_BYTES; offset++) {
    const high = HEX[view.getUint8(start + 2 * offset)] as number;
    page.setUint8(
      at + offset,
      (high << 4) | (HEX[view.getUint8(start + 2 * offset + 1)] as number),
    );
  }
}

function offsetOf(index: number): number {
  return (index % ROWS_PER_PAGE) * ROW_BYTES;
}
