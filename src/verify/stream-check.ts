import { type Findings, type FindingType, nameOf } from './findings.js';
import type { Ledger, Row } from './ledger.js';

export interface Expectations {
  /** Public keys were given, so the stream must be signed and closed. */
  signed: boolean;
  /** The export may start and end in the middle of a stream. */
  window: boolean;
}

export interface StreamSummary {
  stream: string;
  service: string;
  first: number;
  last: number;
  records: number;
  duplicates: number;
  /** Records after the last checkpoint, which `window` lets pass. */
  pending: number;
  findings: number;
}

/** Of the different records with one number, so many are looked at. */
const MAX_VERSIONS = 10;

const isSigned = ({ kind }: Row): boolean => kind === 'checkpoint' || kind === 'stop';

/** Walks one stream in the order of its numbers. */
export class StreamCheck {
  readonly #summary: StreamSummary;
  readonly #expect: Expectations;
  readonly #findings: Findings;
  /** The different records that carry the previous number. */
  #previous: Row[] = [];
  #lastSigned: Row | undefined;
  #firstUnsigned: Row | undefined;
  #unknownKeys: { first: Row; last: Row } | undefined;
  #first: Row | undefined;
  #checkpoints = 0;

  constructor(stream: string, service: string, expect: Expectations, findings: Findings) {
    this.#summary = {
      stream,
      service,
      first: 0,
      last: 0,
      records: 0,
      duplicates: 0,
      pending: 0,
      findings: 0,
    };
    this.#expect = expect;
    this.#findings = findings;
  }

  run(ledger: Ledger, indexes: number[]): StreamSummary {
    indexes.sort((a, b) => ledger.numberAt(a) - ledger.numberAt(b));
    let copies: Row[] = [];
    for (const index of indexes) {
      const row = ledger.get(index);
      if (copies[0] && copies[0].number !== row.number) {
        this.#step(copies);
        copies = [];
      }
      copies.push(row);
    }
    this.#step(copies);
    if (this.#expect.signed) this.#checkEnd();
    return this.#summary;
  }

  /** Takes all the records that carry the next number. */
  #step(copies: Row[]): void {
    const record = copies[0] as Row;
    const distinct =
      copies.length === 1
        ? copies
        : [...new Map(copies.map((copy) => [copy.fingerprint, copy])).values()];
    const versions = distinct.length > MAX_VERSIONS ? distinct.slice(0, MAX_VERSIONS) : distinct;
    this.#summary.duplicates += copies.length - distinct.length;
    const { number } = record;
    const previous = this.#previous[0];
    this.#first ??= record;
    this.#summary.first ||= number;
    this.#summary.last = number;
    this.#summary.records += distinct.length;
    const expected = (previous?.number ?? 0) + 1;
    if (number > expected && (previous || !this.#expect.window)) {
      const since = previous ? `between ${nameOf(previous).time} and` : 'before';
      const amount = number - expected === 1 ? '1 record is' : `${number - expected} records are`;
      this.#add(
        'missing',
        `${amount} missing ${since} ${nameOf(record).time}`,
        previous ? [previous, record] : [record],
        expected,
        number - 1,
      );
    } else if (previous && number === expected) this.#checkLink(versions);
    if (versions.length > 1)
      this.#add('conflict', `${distinct.length} different records have this number`, versions);
    for (const version of versions) this.#checkKind(version);
    this.#previous = versions;
  }

  #checkLink(versions: Row[]): void {
    if (!versions.some((version) => version.isChained)) {
      const chainHasBegun = this.#previous.some(
        (previous) => previous.isChained || isSigned(previous),
      );
      if (chainHasBegun)
        this.#add('altered', 'it does not carry the hash of the record before it', versions);
      return;
    }
    if (versions.some((version) => this.#previous.some((previous) => version.follows(previous))))
      return;
    this.#add('altered', 'its hash is not the one that the next record carries', this.#previous);
  }

  #checkKind(record: Row): void {
    if (record.kind !== 'record' && record.kind !== 'contradictory') this.#checkpoints++;
    if (isSigned(record)) [this.#lastSigned, this.#firstUnsigned] = [record, undefined];
    else this.#firstUnsigned ??= record;
    if (record.kind === 'badSignature')
      this.#add('bad-signature', "the checkpoint's signature is not valid", [record]);
    if (record.kind === 'unknownKey')
      this.#unknownKeys = { first: this.#unknownKeys?.first ?? record, last: record };
    if (record.kind === 'contradictory') {
      this.#add(
        'altered',
        'its event name, severity number or an added "audit." attribute contradicts it',
        [record],
      );
    }
  }

  #checkEnd(): void {
    const [first, last] = [this.#first, this.#previous[0]] as [Row, Row];
    const ends = (from: Row, to: Row): Row[] => (from.number === to.number ? [from] : [from, to]);
    if (this.#unknownKeys) {
      const checkpoints = ends(this.#unknownKeys.first, this.#unknownKeys.last);
      this.#add('unknown-key', 'checkpoints are signed with a key that was not given', checkpoints);
    }
    if (this.#checkpoints === 0) {
      const or = this.#expect.window ? ', or the window is too short to hold one' : '';
      this.#add(
        'unsigned',
        `there is no checkpoint: signatures were stripped or never made${or}`,
        ends(first, last),
      );
    }
    // With no good checkpoint there is a finding already, and a tail would only repeat it.
    if (!this.#lastSigned) return;
    const tail = this.#firstUnsigned;
    if (this.#expect.window) this.#summary.pending = last.number - this.#lastSigned.number;
    else if (tail)
      this.#add(
        'tail',
        'no checkpoint vouches for these last records: a crash, an end without shutdown(), or a cut',
        ends(tail, last),
      );
    else if (this.#lastSigned.kind !== 'stop') {
      this.#add(
        'tail',
        'the stream has no closing checkpoint after this one: a crash, an end without shutdown(), a cut, or still running (see --window)',
        [last],
      );
    }
  }

  #add(
    type: FindingType,
    message: string,
    records: Row[],
    from = records[0]?.number,
    to = records.at(-1)?.number,
  ): void {
    this.#summary.findings++;
    this.#findings.add({
      type,
      message,
      stream: this.#summary.stream,
      from,
      to,
      records: records.map(nameOf),
    });
  }
}
