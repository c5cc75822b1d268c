import { type Findings, type FindingType, nameOf, timeText } from '../findings.js';
import type { Row } from '../hash/ledger.js';
import type { StreamSummary } from '../report.js';

export interface Rules {
  /** Public keys were given, so the stream must be signed and closed. */
  signed: boolean;
  /** The export may start and end in the middle of a stream. */
  window: boolean;
}

/** Of the different records with one number, or the key ids of a stream, so many are kept. */
const MAX_KEPT = 10;
/** A living process signs within a second. This leaves room for clocks and for callers' own times. */
const MAX_PENDING_MILLIS = 24 * 60 * 60 * 1000;

/** The first and the last of some records. */
class FirstAndLast {
  first: Row | undefined;
  last: Row | undefined;

  add(row: Row): void {
    this.first ??= row;
    this.last = row;
  }

  get ends(): Row[] {
    if (!this.first || !this.last) return [];
    return this.first.number === this.last.number ? [this.first] : [this.first, this.last];
  }
}

/** The records that carry one number. */
interface SameNumber {
  /** Those that differ. */
  versions: Row[];
  distinct: number;
  copies: number;
}

/** Step 3: walks one stream in the order of its numbers. */
export class StreamCheck {
  /** Its valid checkpoints. */
  readonly signed = new FirstAndLast();
  readonly #summary: StreamSummary;
  readonly #rules: Rules;
  readonly #findings: Findings;
  readonly #all = new FirstAndLast();
  readonly #ofUnknownKey = new FirstAndLast();
  readonly #ofSecondKey = new FirstAndLast();
  readonly #unknownKeyIds = new Set<string>();
  /** The records after the last valid checkpoint, and those of them that are dated long after it. */
  #unsigned = new FirstAndLast();
  #overdue = new FirstAndLast();
  #previous: Row[] = [];
  #hasCheckpoint = false;
  #earliest = Infinity;
  #latest = -Infinity;

  constructor(stream: string, service: string, rules: Rules, findings: Findings) {
    this.#summary = {
      stream,
      service,
      first: 0,
      last: 0,
      records: 0,
      duplicates: 0,
      pending: 0,
      findings: 0,
      firstTime: '',
      lastTime: '',
      keyIds: [],
      positions: [],
    };
    this.#rules = rules;
    this.#findings = findings;
  }

  /** Takes the stream's records in the order of their numbers. */
  run(rows: Iterable<Row>): StreamSummary {
    for (const group of groupByNumber(rows)) this.#check(group);
    if (this.#rules.signed) this.#checkSignatures();
    const [first, last] = [this.#all.first as Row, this.#all.last as Row];
    const positions = new Map([...this.signed.ends, last].map((row) => [row.number, row]));
    return Object.assign(this.#summary, {
      first: first.number,
      last: last.number,
      firstTime: timeText(this.#earliest),
      lastTime: timeText(this.#latest),
      positions: [...positions.values()].map(({ number, hash, millis }) => ({
        number,
        hash,
        time: timeText(millis),
      })),
    });
  }

  #check({ versions, distinct, copies }: SameNumber): void {
    const [record, previous] = [versions[0] as Row, this.#previous[0]];
    this.#summary.records += distinct;
    this.#summary.duplicates += copies - distinct;
    this.#all.add(record);
    const expected = (previous?.number ?? 0) + 1;
    if (record.number === expected) {
      if (previous) this.#checkLink(versions);
    } else if (previous || !this.#rules.window) this.#addGap(previous, record, expected);
    if (distinct > 1)
      this.#add('conflict', `${distinct} different records have this number`, versions);
    for (const version of versions) this.#checkKind(version);
    this.#previous = versions;
  }

  #addGap(previous: Row | undefined, next: Row, from: number): void {
    const amount = next.number - from === 1 ? '1 record is' : `${next.number - from} records are`;
    const when = previous
      ? `between ${timeText(previous.millis)} and ${timeText(next.millis)}`
      : `before ${timeText(next.millis)}. If the export is meant to start there, pass --window`;
    const around = previous ? [previous, next] : [next];
    this.#add('missing', `${amount} missing ${when}`, around, from, next.number - 1);
  }

  #checkLink(versions: Row[]): void {
    const before = this.#previous;
    if (versions.every(({ previousHash }) => previousHash === undefined)) {
      if (before.some((row) => row.previousHash !== undefined || isSigned(row)))
        this.#add('altered', 'it does not carry the hash of the record before it', versions);
    } else if (
      !versions.some(({ previousHash }) => before.some(({ hash }) => hash === previousHash))
    ) {
      const cause = before.find(({ likelyCause }) => likelyCause)?.likelyCause;
      this.#add(
        'altered',
        withCause('its hash is not the one that the next record carries', cause),
        before,
      );
    }
  }

  #checkKind(row: Row): void {
    const { kind, millis, detail } = row;
    if (millis < this.#earliest) this.#earliest = millis;
    if (millis > this.#latest) this.#latest = millis;
    if (kind === 'contradicted') {
      const what = detail ? `"${detail}"` : 'a field';
      this.#add('altered', `${what}, which a back end would show, contradicts it`, [row]);
    } else if (kind !== 'record') {
      this.#hasCheckpoint = true;
      const { keyIds } = this.#summary;
      if (!keyIds.includes(detail) && keyIds.length < MAX_KEPT) keyIds.push(detail);
    }
    if (kind === 'badSignature')
      this.#add(
        'bad-signature',
        withCause("the checkpoint's signature is not valid", row.likelyCause),
        [row],
      );
    if (kind === 'unknownKey') {
      this.#ofUnknownKey.add(row);
      if (this.#unknownKeyIds.size < MAX_KEPT) this.#unknownKeyIds.add(detail);
    }
    if (isSigned(row)) {
      this.signed.add(row);
      if (detail !== this.signed.first?.detail) this.#ofSecondKey.add(row);
      [this.#unsigned, this.#overdue] = [new FirstAndLast(), new FirstAndLast()];
    } else {
      this.#unsigned.add(row);
      // Written so that a time that is no number is overdue too.
      if (!(millis - (this.signed.last?.millis ?? 0) <= MAX_PENDING_MILLIS)) this.#overdue.add(row);
    }
  }

  #checkSignatures(): void {
    if (this.#ofUnknownKey.first) {
      const ids = [...this.#unknownKeyIds].join(', ');
      const message = `checkpoints are signed with a key that was not given, whose id is ${ids}`;
      this.#add('unknown-key', message, this.#ofUnknownKey.ends);
    }
    if (this.#ofSecondKey.first) {
      const [own, other] = [this.signed.first?.detail, this.#ofSecondKey.first.detail];
      const message = `a stream has one key, but this one starts with ${own} and goes on with ${other}`;
      this.#add('bad-signature', message, this.#ofSecondKey.ends);
    }
    if (!this.#hasCheckpoint) {
      const or = this.#rules.window ? ', or the window is too short to hold one' : '';
      const message = `there is no checkpoint: signatures were stripped or never made${or}`;
      this.#add('unsigned', message, this.#all.ends);
    }
    // With no valid checkpoint there is a finding already, and a tail would only repeat it.
    if (this.signed.last) this.#checkEnd(this.signed.last);
  }

  #checkEnd(checkpoint: Row): void {
    const last = this.#all.last as Row;
    if (this.#rules.window) {
      this.#summary.pending = last.number - checkpoint.number;
      const message = `no checkpoint vouches for these records, dated over 24 hours after the last one at ${timeText(checkpoint.millis)}`;
      if (this.#overdue.first) this.#add('tail', message, this.#overdue.ends);
    } else if (this.#unsigned.first) {
      const message =
        'no checkpoint vouches for these last records: a crash, an end without shutdown(), or a cut';
      this.#add('tail', message, this.#unsigned.ends);
    } else if (checkpoint.kind !== 'stop') {
      const message =
        'the stream has no closing checkpoint after this one: a crash, an end without shutdown(), a cut, or still running (see --window)';
      this.#add('tail', message, [last]);
    }
  }

  #add(
    type: FindingType,
    message: string,
    rows: Row[],
    from = rows[0]?.number,
    to = rows.at(-1)?.number,
  ): void {
    this.#summary.findings++;
    const { stream } = this.#summary;
    this.#findings.add({ type, message, stream, from, to, records: rows.map(nameOf) });
  }
}

const isSigned = ({ kind }: Row): boolean => kind === 'checkpoint' || kind === 'stop';

function withCause(message: string, cause: string | undefined): string {
  return cause ? `${message}; ${cause}` : message;
}

/** Groups rows by their number. Records with equal hashes are one, unless only one is contradicted. */
function* groupByNumber(rows: Iterable<Row>): Generator<SameNumber> {
  let group: SameNumber | undefined;
  let seen: Set<string> | undefined;
  for (const row of rows) {
    const first = group?.versions[0];
    if (group && first?.number === row.number) {
      group.copies++;
      seen ??= new Set([first.kind + first.hash]);
      if (seen.has(row.kind + row.hash)) continue;
      // Past the versions that are kept, each counts as different.
      if (++group.distinct > MAX_KEPT) continue;
      seen.add(row.kind + row.hash);
      group.versions.push(row);
    } else {
      if (group) yield group;
      [group, seen] = [{ versions: [row], distinct: 1, copies: 1 }, undefined];
    }
  }
  if (group) yield group;
}
