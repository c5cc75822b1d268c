import { excerpt } from '../limits.js';
import type { Place } from '../find/found.js';

const KINDS = [
  'record',
  'checkpoint',
  'stop',
  'badSignature',
  'unknownKey',
  'contradicted',
] as const;
/** What a record turned out to be. */
export type Kind = (typeof KINDS)[number];

/** What the check of its stream needs to know of a record. */
export interface Entry {
  number: number;
  millis: number;
  auditId: string;
  hash: string;
  previousHash: string | undefined;
  kind: Kind;
  /** A checkpoint's key id, the name of what contradicts the record, or nothing. */
  detail: string;
  /** How an honest copy may have come to differ, should this one differ. */
  likelyCause: string;
}

export type Row = Entry & Place;

export const isSigned = ({ kind }: Row): boolean => kind === 'checkpoint' || kind === 'stop';

// The layout of a row.
const NUMBER = 0;
const MILLIS = 8;
const HASH = 16;
const PREVIOUS_HASH = 48;
const FILE = 80;
const LINE = 84;
const DETAIL = 88;
const CAUSE = 90;
const KIND = 92;
const HAS_PREVIOUS = 93;
const ID = 94;
const ROW_BYTES = 130;
const ROWS_PER_PAGE = 8192;

/** Gives each text a number. Past `most`, a new one is kept as the empty text. */
class TextTable {
  readonly #texts = [''];
  readonly #numbers = new Map([['', 0]]);
  readonly #most: number;

  constructor(most: number) {
    this.#most = most;
  }

  numberOf(text: string): number {
    const known = this.#numbers.get(text);
    if (known !== undefined || this.#texts.length > this.#most) return known ?? 0;
    const copy = excerpt(text, text.length);
    this.#numbers.set(copy, this.#texts.length);
    return this.#texts.push(copy) - 1;
  }

  at(number: number): string {
    return this.#texts[number] ?? '';
  }
}

/**
 * Keeps the entries until all are read, since they come in any order. Rows in buffers take a third of
 * the memory of objects. An id longer than a UUID is kept cut.
 */
export class Ledger {
  readonly #pages: Buffer[] = [];
  readonly #files = new TextTable(2 ** 32 - 1);
  readonly #notes = new TextTable(2 ** 16 - 1);
  size = 0;

  /** The ids of the given keys are noted first, so that no input can crowd them out. */
  constructor(keyIds: Iterable<string>) {
    for (const keyId of keyIds) this.#notes.numberOf(keyId);
  }

  /** Returns the row's index. */
  add(entry: Entry, { file, line }: Place): number {
    if (this.size % ROWS_PER_PAGE === 0) this.#pages.push(Buffer.alloc(ROWS_PER_PAGE * ROW_BYTES));
    const [page, at] = this.#locate(this.size);
    page.writeDoubleLE(entry.number, at + NUMBER);
    page.writeDoubleLE(entry.millis, at + MILLIS);
    page.write(entry.hash, at + HASH, 32, 'hex');
    page.write(entry.previousHash ?? '', at + PREVIOUS_HASH, 32, 'hex');
    page.writeUInt32LE(this.#files.numberOf(file), at + FILE);
    page.writeUInt32LE(line % 2 ** 32, at + LINE);
    page.writeUInt16LE(this.#notes.numberOf(entry.detail.slice(0, 100)), at + DETAIL);
    page.writeUInt16LE(this.#notes.numberOf(entry.likelyCause), at + CAUSE);
    page[at + KIND] = KINDS.indexOf(entry.kind);
    page[at + HAS_PREVIOUS] = entry.previousHash === undefined ? 0 : 1;
    page.write(entry.auditId, at + ID, ROW_BYTES - ID);
    return this.size++;
  }

  numberAt(index: number): number {
    const [page, at] = this.#locate(index);
    return page.readDoubleLE(at + NUMBER);
  }

  get(index: number): Row {
    const [page, at] = this.#locate(index);
    const hashAt = (offset: number): string => page.toString('hex', at + offset, at + offset + 32);
    return {
      number: page.readDoubleLE(at + NUMBER),
      millis: page.readDoubleLE(at + MILLIS),
      hash: hashAt(HASH),
      previousHash: page[at + HAS_PREVIOUS] ? hashAt(PREVIOUS_HASH) : undefined,
      file: this.#files.at(page.readUInt32LE(at + FILE)),
      line: page.readUInt32LE(at + LINE),
      detail: this.#notes.at(page.readUInt16LE(at + DETAIL)),
      likelyCause: this.#notes.at(page.readUInt16LE(at + CAUSE)),
      kind: KINDS[page[at + KIND] as number] as Kind,
      auditId: page.toString('utf8', at + ID, at + ROW_BYTES).replace(/\0+$/, ''),
    };
  }

  #locate(index: number): [page: Buffer, offset: number] {
    const page = this.#pages[Math.floor(index / ROWS_PER_PAGE)] as Buffer;
    return [page, (index % ROWS_PER_PAGE) * ROW_BYTES];
  }
}
