// What to send when, by the rules in docs/delivery.md. There is no I/O and no clock in here: the
// caller asks `next`, makes the request, and brings back the answer.
import type { Answer, Refusal } from '../otlp/answer.js';
import { FIRST_ALLOWANCE, Pace, type Timing } from './pace.js';

/** Under 512 KiB, which leaves room on the way to Kafka's 1,000,000 bytes. */
const MAX_REQUEST_BYTES = 500 * 1024;
const MIN_REQUEST_BYTES = 4 * 1024;
/** How long new lines gather, and how long they may hold up a retry. */
export const LINGER_MILLIS = 200;
/** Waits in a row after which single records are tried, in case only some are bad. */
const PROBE_AFTER = 3;
/** How far a process that has had nothing accepted reads ahead, for a wider choice of probes. */
const READ_AHEAD_BYTES = 8 * 1024 * 1024;
/** Its multiples spread evenly between 0 and 1, however many there are. */
const GOLDEN_RATIO = 0.618034;
/** The strikes it takes to set a record aside, and to halve a batch. Halves are never joined again. */
const TO_SET_ASIDE = { refused: 4, 'too large': 4, unavailable: 12, erratic: 40 };
const TO_HALVE = { small: 1, large: 2, erratic: 12 };
const LARGE_BATCH_LINES = 32;
/** A receiver is erratic if it has refused sound records twice in this time. */
const ERRATIC_MILLIS = 60_000;
/** Past this many, suspects are judged before anything new is sent. */
const MAX_SUSPECTS = 1_000;
const ROUND_MILLIS = 3_600_000;

/** Where lines come from and go to. */
export interface Store<Line> {
  read(bytes: number): Line[];
  /** One unread line, from 0 to 1 of the way to the newest. */
  sample(position: number): Line | undefined;
  readSetAside(): Iterator<Line, undefined>;
  /** Moves a line out of the way of the others. Returns what takes its place. */
  isolate(line: Line): Line;
  /** Says whether it could. Without a refusal, the line was set aside before. */
  setAside(line: Line, refusal?: Refusal): boolean;
}

export interface Batch<Line> {
  /**
   * A line starts `fresh`. Once refused it is in a `part`, which is halved until the line is accepted
   * or stands alone, as a `suspect`. While nothing is accepted, a `probe` tries one line out of turn,
   * and the `control` repeats one that was accepted, to learn whether the receiver works at all.
   */
  kind: 'fresh' | 'part' | 'suspect' | 'set aside' | 'probe' | 'control';
  lines: Line[];
  /** Refusals of just these lines while the receiver seemed to work. */
  strikes?: number;
  refusedAt?: number;
  /** For a suspect: the time until its next try, and the strikes until it is set aside. */
  wait?: number;
  left?: number;
}

/** How a request went. With no answer, its lines held no record. */
type Outcome = Timing & { answer: Answer | undefined; bytes: number };

/** When records that are set aside are tried: at the start and every hour, all at once, or never. */
export type SetAsideTries = 'hourly' | 'now' | 'never';

const dueAt = ({ refusedAt, wait }: Required<Batch<unknown>>): number => refusedAt + wait;

export class Policy<Line extends { readonly size: number }> {
  maxBytes = MAX_REQUEST_BYTES;
  readonly #store: Store<Line>;
  readonly #concurrency: number;
  readonly #owesAllSetAside: boolean;
  readonly #pace = new Pace();
  /** Apart, so that records which are known to be refused never delay the others. */
  #setAsidePace = new Pace();
  #fresh: Line[] = [];
  #parts: Batch<Line>[] = [];
  readonly #suspects: Required<Batch<Line>>[] = [];
  /** Goes once through what is set aside. */
  #round: Iterator<Line, undefined> | undefined;
  #nextRoundAt: number;
  #control: Batch<Line> | undefined;
  #inFlight = 0;
  /** The suspect, its control or the set-aside record that is in flight. */
  #retrying: Batch<Line> | undefined;
  #retryTurnAt: number | undefined;
  #acceptedAt = -Infinity;
  #notBefore = -Infinity;
  #gatherUntil = -Infinity;
  #probeCount = 0;
  #probedSizes: number[] = [];
  #lastKind: Refusal['kind'] = 'unavailable';
  /** When sound records were found to have been refused: [older, newer]. An outage counts once. */
  #wrongRefusals = [-Infinity, -Infinity] as [number, number];

  constructor(store: Store<Line>, concurrency: number, setAsideTries: SetAsideTries) {
    this.#store = store;
    this.#concurrency = concurrency;
    this.#nextRoundAt = setAsideTries === 'never' ? Infinity : -Infinity;
    this.#owesAllSetAside = setAsideTries === 'now';
  }

  /** Whether a record that is set aside is in flight, or all were asked for and some are left. */
  get isTryingSetAside(): boolean {
    return this.#retrying?.kind === 'set aside' || (this.#owesAllSetAside && !!this.#round);
  }

  /** Queues a line that is not in the store. Someone waits for it, so no batch gathers first. */
  add(line: Line): void {
    this.#fresh.push(line);
    this.#gatherUntil = -Infinity;
  }

  /** The request to make, or else the time to ask again. An answer or a new line is a reason too. */
  next(now: number, isUrgent: boolean): Batch<Line> | number {
    const pace = this.#pace;
    const isSearching = this.#parts.length > 0 || this.#suspects.length > MAX_SUSPECTS;
    if (this.#inFlight >= (isSearching ? 1 : pace.window)) return Infinity;
    const at = Math.max(this.#notBefore, pace.nextAt(isUrgent));
    if (now < at) return at;
    // The control before a back-off, a probe during one, parts, a retry in its turn, new lines, any retry.
    const batch =
      (pace.isAllowanceSpent && this.#control) ||
      (pace.waits >= PROBE_AFTER && this.#probe(pace.waits - PROBE_AFTER, now, isUrgent)) ||
      this.#parts.shift() ||
      (now >= (this.#retryTurnAt ??= now + LINGER_MILLIS) && this.#retry(now, isUrgent)) ||
      (!isSearching && this.#freshBatch(now, isUrgent)) ||
      (this.#inFlight === 0 && this.#retry(now, isUrgent));
    if (batch || this.#inFlight > 0) return batch || Infinity;
    if (this.#suspects.length === 0) pace.allowance = FIRST_ALLOWANCE;
    const freshAt = this.#fresh.length > 0 && !isSearching ? this.#gatherUntil : Infinity;
    return Math.min(freshAt, this.#setAsideAt(isUrgent), ...this.#suspects.map(dueAt));
  }

  /** Says how many of the batch's lines fit `maxBytes` and are on their way. The rest go back. */
  sent(batch: Batch<Line>, count: number): void {
    this.#inFlight++;
    const rest = batch.lines.splice(count);
    if (batch.kind === 'fresh') this.#fresh = rest.concat(this.#fresh);
    else if (rest.length > 0) this.#parts.unshift({ kind: 'part', lines: rest });
  }

  /** Says whether the lines came closer to being settled, which extends a patient flush. */
  answered(batch: Batch<Line>, outcome: Outcome): boolean {
    const { kind, lines, refusedAt = -Infinity } = batch;
    const { answer, now } = outcome;
    this.#inFlight--;
    if (batch === this.#retrying) {
      this.#retrying = undefined;
      this.#retryTurnAt = now + LINGER_MILLIS;
    }
    if (answer?.accepted === false) return this.#refused(batch, answer, outcome);
    if (kind === 'probe') this.#forget(lines[0]);
    if (kind === 'control' && !answer) this.#control = undefined;
    if (!answer) return true;
    this.#acceptedAt = now;
    for (const pace of [this.#pace, this.#setAsidePace]) pace.accepted(outcome, this.#concurrency);
    if (answer.rejected === 0) this.#control = { kind: 'control', lines: lines.slice(-1) };
    if (refusedAt > this.#wrongRefusals[1]) this.#wrongRefusals = [this.#wrongRefusals[1], now];
    return kind !== 'control';
  }

  #refused(batch: Batch<Line>, refusal: Refusal, outcome: Outcome): boolean {
    const { kind, lines } = batch;
    const { now } = outcome;
    this.#notBefore = Math.max(this.#notBefore, now + refusal.retryAfterMillis);
    if (kind === 'set aside') return this.#putBack(lines[0] as Line, refusal, outcome);
    this.#lastKind = refusal.kind;
    const wasTooMany = refusal.kind === 'too large' && this.#learnSize(lines.length, outcome.bytes);
    // The first refusal out of the blue may be the start of an outage.
    const isExpected = kind !== 'fresh' || this.#parts.length + this.#suspects.length > 0;
    const isStrike = isExpected && !wasTooMany && this.#pace.waits === 0;
    this.#pace.refused(outcome, wasTooMany || (isExpected && kind !== 'control'));
    if (kind === 'control' && isStrike) {
      this.#wrongRefusals = [this.#wrongRefusals[1], now];
      // It may be limiting its rate, and then the strikes just before were its own doing.
      if (this.#parts[0] && refusal.kind === 'unavailable') this.#parts[0].strikes = 0;
    }
    if (kind === 'control' || kind === 'probe') return false;
    const struck = { ...batch, strikes: (batch.strikes ?? 0) + Number(isStrike) };
    if (lines.length === 1 && struck.strikes > 0)
      return this.#judge(struck, isStrike && refusal, now);
    return this.#halve({ ...struck, kind: 'part', refusedAt: wasTooMany ? -Infinity : now }, now);
  }

  /** After a 413. Says whether the request only had too many lines. */
  #learnSize(lineCount: number, bytes: number): boolean {
    // If one small record is too large as well, the size was never the cause.
    if (lineCount === 1 && bytes <= this.maxBytes) this.maxBytes = MAX_REQUEST_BYTES;
    if (lineCount === 1 || bytes <= MIN_REQUEST_BYTES) return false;
    this.maxBytes = Math.max(MIN_REQUEST_BYTES, Math.min(this.maxBytes, bytes / 2));
    return true;
  }

  /** Halves a part that has enough strikes, and otherwise puts it back in front. Says whether it halved. */
  #halve(part: Batch<Line>, now: number): boolean {
    const { lines, strikes = 0 } = part;
    const size = lines.length > LARGE_BATCH_LINES ? 'large' : 'small';
    if (strikes < TO_HALVE[this.#isErratic(now) ? 'erratic' : size]) {
      this.#parts.unshift(part);
      return false;
    }
    for (const half of [lines.slice(0, lines.length >> 1), lines.slice(lines.length >> 1)])
      this.#parts.push({ kind: 'part', lines: half });
    return true;
  }

  /** For a line that was refused alone. `strike` is that refusal, if it counts. Says whether it moved on. */
  #judge(batch: Batch<Line>, strike: Refusal | false, now: number): boolean {
    const { strikes = 0, refusedAt = now, wait: lastWait = 50 } = batch;
    const line = this.#store.isolate(batch.lines[0] as Line);
    const left = TO_SET_ASIDE[this.#isErratic(now) ? 'erratic' : this.#lastKind] - strikes;
    // Only an acceptance between its last two refusals shows that the record is the cause.
    const isGuilty = strike && left <= 0 && this.#acceptedAt > refusedAt;
    if (isGuilty && this.#store.setAside(line, strike)) return true;
    // With enough strikes but no proof, or a move that failed, the wait grows up to an hour.
    const wait = Math.min(strike ? 2 * lastWait : lastWait, left > 0 ? 1_000 : ROUND_MILLIS);
    this.#suspects.push({ kind: 'suspect', lines: [line], strikes, refusedAt: now, wait, left });
    return batch.kind !== 'suspect';
  }

  /** For a record that was set aside and is refused again. If it cannot go back, it is judged anew. */
  #putBack(line: Line, { kind }: Refusal, outcome: Outcome): boolean {
    // Only when all were asked for, or slow refusals would draw out every shutdown.
    const isProgress = this.#owesAllSetAside && kind !== 'unavailable';
    if (isProgress) this.#setAsidePace = new Pace();
    else this.#setAsidePace.refused(outcome, kind !== 'unavailable');
    if (this.#pace.waits > 0) this.#pace.refused(outcome, false);
    if (!this.#store.setAside(line)) this.add(line);
    return isProgress;
  }

  #freshBatch(now: number, isUrgent: boolean): Batch<Line> | undefined {
    const bytesOf = (lines: Line[]): number => lines.reduce((sum, { size }) => sum + size, 0);
    this.#fresh = this.#fresh.concat(this.#store.read(this.maxBytes - bytesOf(this.#fresh)));
    const goesAtAnySize = this.#inFlight === 0 && (isUrgent || now >= this.#gatherUntil);
    if (bytesOf(this.#fresh) < (goesAtAnySize ? 1 : this.maxBytes / 4)) return undefined;
    this.#gatherUntil = now + LINGER_MILLIS;
    return { kind: 'fresh', lines: this.#fresh.splice(0) };
  }

  #retry(now: number, isUrgent: boolean): Batch<Line> | undefined {
    if (this.#retrying) return undefined;
    const index = this.#suspects.findIndex((suspect) => dueAt(suspect) <= now);
    const suspect = this.#suspects[index];
    const lacksProof =
      suspect && suspect.left <= 1 && suspect.refusedAt >= this.#acceptedAt && !this.#pace.waits;
    if (suspect)
      return (this.#retrying = (lacksProof && this.#control) || this.#suspects.splice(index, 1)[0]);
    if (now < this.#setAsideAt(isUrgent)) return undefined;
    const { value: line } = (this.#round ??= this.#store.readSetAside()).next();
    if (line) return (this.#retrying = { kind: 'set aside', lines: [line] });
    this.#round = undefined;
    this.#nextRoundAt = now + ROUND_MILLIS;
    return undefined;
  }

  /** Looks for one record that is accepted, which tells bad records from an outage. Every eighth is the newest. */
  #probe(turn: number, now: number, isUrgent: boolean): Batch<Line> | undefined {
    // An erratic receiver takes a whole batch as readily as one record.
    if (this.#isErratic(now) && Math.random() < 0.5) return undefined;
    // The control makes a duplicate if it is accepted, so it is rare while all points to an outage.
    const rareTurn = this.#lastKind === 'unavailable' ? 28 : 4;
    const isControlDue = this.#suspects.length > 0 ? turn % 4 === 1 : turn % 32 === rareTurn;
    const other = (isControlDue && this.#control) || (turn % 4 === 3 && this.#retry(now, isUrgent));
    if (other) return other;
    if (turn === 1 && this.#acceptedAt === -Infinity)
      this.#fresh = this.#fresh.concat(this.#store.read(READ_AHEAD_BYTES));
    const held = this.#parts.flatMap(({ lines }) => lines).concat(this.#fresh);
    const position = turn % 8 === 0 ? 1 : (++this.#probeCount * GOLDEN_RATIO) % 1;
    let line = held[Math.round(position * (held.length - 1))];
    // Even turns sample the store. Early odd ones take the size least like those tried, as bad records are alike.
    const novelty = ({ size }: Line): number =>
      Math.min(...this.#probedSizes.map((tried) => Math.abs(size - tried)));
    if (turn % 2 === 0) line = this.#store.sample(position) ?? line;
    else if (line && turn < 32)
      line = held.reduce((a, b) => (novelty(b) > novelty(a) ? b : a), line);
    if (line) this.#probedSizes = [...this.#probedSizes.slice(-32), line.size];
    return line && { kind: 'probe', lines: [line] };
  }

  #forget(line: Line | undefined): void {
    this.#fresh = this.#fresh.filter((each) => each !== line);
    for (const part of this.#parts) part.lines = part.lines.filter((each) => each !== line);
    this.#parts = this.#parts.filter(({ lines }) => lines.length > 0);
  }

  #isErratic(now: number): boolean {
    return now - this.#wrongRefusals[0] < ERRATIC_MILLIS;
  }

  #setAsideAt(isUrgent: boolean): number {
    return Math.max(this.#nextRoundAt, this.#setAsidePace.nextAt(isUrgent));
  }
}
