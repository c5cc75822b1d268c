// What to send when. docs/delivery.md states the rules. There is no I/O and no clock in here: the
// caller asks `next`, makes the request, and brings back the answer.
//
// A line is first `fresh`. If its batch is refused, that becomes a `part`, which is halved until the
// line is accepted or stands alone. Then it is a `suspect`, and after enough strikes it is set aside.
import type { Answer, Refusal } from '../otlp/answer.js';
import { Pace, type Timing } from './pace.js';
import { Probes } from './probes.js';

/** Under 512 KiB, which leaves room on the way to Kafka's 1,000,000 bytes. */
const MAX_REQUEST_BYTES = 500 * 1024;
const MIN_REQUEST_BYTES = 4 * 1024;
const MAX_IN_FLIGHT = 30;
/** Lets a batch gather. */
export const LINGER_MILLIS = 200;
const MAX_RETRY_AFTER_MILLIS = 60_000;
/** Failures in a row after which only single records are tried. */
const PROBE_AFTER = 3;
/** How far a process that has had nothing accepted reads ahead, for a wider choice of probes. */
const READ_AHEAD_BYTES = 8 * 1024 * 1024;
/** New lines hold up a retry for no longer than this. */
const RETRY_TURN_MILLIS = 200;
/** How many refusals must count against lines before they are halved, or a single one is set aside. */
const STRIKES = {
  refused: { toHalve: 1, toSetAside: 4 },
  'too large': { toHalve: 1, toSetAside: 4 },
  unavailable: { toHalve: 1, toSetAside: 12 },
  busy: { toHalve: 5, toSetAside: 12 },
  erratic: { toHalve: 12, toSetAside: 24 },
};
/** More lines than this get a second try, since halves are never joined again. */
const LARGE_PART = 32;
/** A receiver is erratic if it has changed its mind twice in this time. */
const ERRATIC_MILLIS = 60_000;
/** Past this many, suspects are judged before anything new is sent. */
const MAX_SUSPECTS = 1_000;
const ROUND_MILLIS = 3_600_000;

/** Where lines come from and go to. */
export interface Store<Line> {
  read(bytes: number): Line[];
  /** One unread line, from 0 to 1 of the way to the newest. */
  sample(position: number): Line | undefined;
  readSetAside(): Iterator<Line>;
  /** Work on these lines has moved on, though none was accepted. It cannot do so for ever. */
  noteProgress(lines: Line[]): void;
  isolate(line: Line): void;
  /** Says whether it could. Without a refusal, the line was set aside before. */
  setAside(line: Line, refusal?: Refusal): boolean;
}

/** Lines that were refused together, or a half of such. */
interface Part<Line> {
  lines: Line[];
  /** How many requests had been accepted at its first refusal, and at its last. */
  acceptedAtFirst: number;
  acceptedAtLast: number;
  /** When just these lines were last refused. */
  refusedAt?: number;
  /** Refusals while the receiver was taking other records. */
  strikes: number;
  /** Until it is set aside. Infinite unless it is a suspect. */
  strikesLeft: number;
  dueAt: number;
}

export interface Attempt<Line> {
  /** `control` repeats a record that was accepted, to learn whether the receiver works at all. */
  purpose: 'batch' | 'probe' | 'control' | 'set aside';
  /** The caller sends the first of them, as many as fit `maxBytes`, and says so with `sent`. */
  lines: Line[];
  part?: Part<Line>;
}

/** How a request went. With no answer, its lines held no record. */
type Outcome = Timing & { answer?: Answer; bytes: number };

export interface PolicyOptions {
  concurrency: number;
  /** When records that are set aside are tried: at the start and every hour, all at once, or never. */
  setAside: 'hourly' | 'now' | 'never';
  random?: () => number;
}

export class Policy<Line extends { readonly size: number }> {
  maxBytes = MAX_REQUEST_BYTES;
  /** Requests that were accepted. */
  accepted = 0;
  readonly probes: Probes<Line>;
  readonly #store: Store<Line>;
  readonly #options: PolicyOptions;
  readonly #pace: Pace;
  /** Apart, so that records which are known to be refused never delay the others. */
  readonly #setAsidePace: Pace;
  /** Read, and never sent. */
  #fresh: Line[] = [];
  #parts: Part<Line>[] = [];
  /** Records that were refused alone while others were accepted. */
  #suspects: Part<Line>[] = [];
  /** A line of the last request that was accepted in full. */
  #control: Line | undefined;
  #controlRefusedAt = -Infinity;
  #inFlight = 0;
  /** The suspect, its control or the set-aside record that is in flight. */
  #retrying: Attempt<Line> | undefined;
  #retryTurnAt: number | undefined;
  #notBefore = -Infinity;
  #gatherUntil = -Infinity;
  #lastKind: Refusal['kind'] | undefined;
  /** The last two times that the receiver took what it had refused, counting each outage once. */
  #changesOfMind = [-Infinity, -Infinity] as [number, number];
  /** Goes once through what is set aside. */
  #round: Iterator<Line> | undefined;
  #nextRoundAt: number;

  constructor(store: Store<Line>, options: PolicyOptions) {
    this.#store = store;
    this.#options = options;
    this.probes = new Probes((position) => store.sample(position));
    this.#pace = new Pace(options.random ?? Math.random);
    this.#setAsidePace = new Pace(options.random ?? Math.random);
    this.#nextRoundAt = options.setAside === 'never' ? Infinity : -Infinity;
    if (options.setAside === 'now') this.#setAsidePace.allowance = Infinity;
  }

  /** Whether a record that is set aside is in flight, or all were asked for and some are left. */
  get isTryingSetAside(): boolean {
    const owesAll = this.#options.setAside === 'now' && this.#round !== undefined;
    return owesAll || this.#retrying?.purpose === 'set aside';
  }

  /** Queues a line that is not in the store. Someone waits for it, so no batch gathers first. */
  add(line: Line): void {
    this.#fresh.push(line);
    this.#gatherUntil = -Infinity;
    this.probes.hasNewLines = true;
  }

  /** The request to make, or else the time to ask again. An answer or a new line is a reason too. */
  next(now: number, isUrgent: boolean): Attempt<Line> | number {
    const pace = this.#pace;
    if (this.#inFlight >= pace.window) return Infinity;
    const at = Math.max(this.#notBefore, pace.nextAt(isUrgent));
    if (now < at) return at;
    const isSearching = this.#parts.length > 0 || this.#suspects.length > MAX_SUSPECTS;
    this.#retryTurnAt ??= now + RETRY_TURN_MILLIS;
    const isRetryTurn = now >= this.#retryTurnAt && !this.#retrying;
    // Only one retry and large batches of new lines go side by side.
    if (this.#inFlight > 0 && isSearching) return Infinity;
    if (this.#inFlight > 0)
      return (
        (isRetryTurn && this.#retry(now, isUrgent)) || this.#freshBatch(now, false) || Infinity
      );
    const attempt =
      (pace.isAllowanceSpent && this.#controlAttempt()) ||
      (pace.waits >= PROBE_AFTER && this.#probe(pace.waits - PROBE_AFTER, now, isUrgent)) ||
      attemptOf(this.#parts.shift()) ||
      (isRetryTurn && this.#retry(now, isUrgent)) ||
      (!isSearching && this.#freshBatch(now, isUrgent || now >= this.#gatherUntil)) ||
      this.#retry(now, isUrgent);
    if (attempt) return attempt;
    if (this.#suspects.length === 0) pace.resetAllowance();
    return this.#suspects.reduce(
      (soonest, { dueAt }) => Math.min(soonest, dueAt),
      Math.min(
        this.#fresh.length > 0 && !isSearching ? this.#gatherUntil : Infinity,
        this.#round ? this.#setAsidePace.nextAt(isUrgent) : this.#nextRoundAt,
      ),
    );
  }

  /** Says how many of the attempt's lines are on their way. The rest go back. */
  sent(attempt: Attempt<Line>, count: number): void {
    this.#inFlight++;
    const rest = attempt.lines.splice(count);
    if (rest.length === 0) return;
    if (!attempt.part) return void (this.#fresh = rest.concat(this.#fresh));
    attempt.part.refusedAt = undefined;
    this.#parts.unshift({ ...attempt.part, lines: rest });
  }

  answered(attempt: Attempt<Line>, outcome: Outcome): void {
    const { answer, now } = outcome;
    this.#inFlight--;
    if (attempt === this.#retrying) {
      this.#retrying = undefined;
      this.#retryTurnAt = now + RETRY_TURN_MILLIS;
    }
    if (answer?.accepted === false) return this.#refused(attempt, answer, outcome);
    if (attempt.purpose === 'probe') this.#forget(attempt.lines[0]);
    if (!answer) return void (attempt.purpose === 'control' && (this.#control = undefined));
    this.accepted++;
    for (const pace of [this.#pace, this.#setAsidePace])
      pace.accepted(outcome, Math.min(this.#options.concurrency, MAX_IN_FLIGHT));
    if (answer.rejected === 0) this.#control = attempt.lines.at(-1);
    const [, last] = this.#changesOfMind;
    // Either these very lines were refused, or the control was, which is known to be sound.
    const refusedAt = Math.max(attempt.part?.refusedAt ?? -Infinity, this.#controlRefusedAt);
    if (refusedAt > last) this.#changesOfMind = [last, now];
  }

  #refused({ purpose, lines, part }: Attempt<Line>, refusal: Refusal, outcome: Outcome): void {
    const { kind } = refusal;
    const { bytes, now } = outcome;
    const retryAt = now + Math.min(refusal.retryAfterMillis, MAX_RETRY_AFTER_MILLIS);
    this.#notBefore = Math.max(this.#notBefore, retryAt);
    if (purpose === 'set aside') return this.#putBack(lines, refusal, outcome);
    this.#lastKind = kind;
    // If one small record is too large as well, the size was never the cause.
    if (kind === 'too large' && lines.length === 1 && bytes <= this.maxBytes)
      this.maxBytes = MAX_REQUEST_BYTES;
    if (purpose === 'control') this.#controlRefusedAt = now;
    if (purpose === 'batch') this.#narrow(part ?? this.#newPart(lines), refusal, outcome);
    else this.#pace.refused(outcome, false);
  }

  /** For a record that was set aside and is refused again. */
  #putBack(lines: Line[], { kind }: Refusal, outcome: Outcome): void {
    const isExpected = kind === 'refused' || kind === 'too large';
    this.#setAsidePace.refused(outcome, isExpected);
    if (this.#pace.waits > 0) this.#pace.refused(outcome, false);
    // Only when all were asked for, or slow refusals would draw out every shutdown.
    if (isExpected && this.#options.setAside === 'now') this.#store.noteProgress(lines);
    // If it cannot go back, it is tried as a suspect until it can.
    if (!this.#store.setAside(lines[0] as Line)) this.#suspects.push(this.#newPart(lines));
  }

  /** Queues a refused part again: as it is, in halves, or as a suspect. */
  #narrow(part: Part<Line>, refusal: Refusal, outcome: Outcome): void {
    const [{ lines }, { kind }, { bytes, now }] = [part, refusal, outcome];
    const isSuspect = this.#isSuspect(part);
    const isProven = part.acceptedAtLast < this.accepted;
    const isTooMany = kind === 'too large' && lines.length > 1 && bytes > MIN_REQUEST_BYTES;
    const isStrike = isSuspect && this.#pace.waits < PROBE_AFTER;
    this.#pace.refused(outcome, isTooMany || (isSuspect && kind !== 'busy'));
    part.acceptedAtLast = this.accepted;
    part.refusedAt = now;
    if (isTooMany) {
      this.maxBytes = Math.max(MIN_REQUEST_BYTES, Math.min(this.maxBytes, bytes / 2));
      this.#parts.unshift(part);
      return;
    }
    if (isStrike) part.strikes++;
    const isErratic = now - this.#changesOfMind[0] < ERRATIC_MILLIS;
    const { toHalve, toSetAside } = STRIKES[isErratic ? 'erratic' : kind];
    if (lines.length === 1 && part.strikes > 0) {
      if (part.strikesLeft === Infinity) this.#store.noteProgress(lines);
      part.strikesLeft = toSetAside - part.strikes;
      return this.#judge(part, isStrike && isProven ? refusal : undefined, now);
    }
    if (part.strikes < toHalve + Number(lines.length > LARGE_PART))
      return void this.#parts.push(part);
    this.#store.noteProgress(lines);
    for (const half of [lines.slice(0, lines.length >> 1), lines.slice(lines.length >> 1)])
      this.#parts.push({ ...part, lines: half, strikes: 0, refusedAt: undefined });
  }

  /** `proof` is the record's refusal, if another request was accepted since its last one. */
  #judge(part: Part<Line>, proof: Refusal | undefined, now: number): void {
    const line = part.lines[0] as Line;
    if (part.strikesLeft <= 0 && proof && this.#store.setAside(line, proof)) return;
    this.#store.isolate(line);
    // A verdict that is overdue could not be carried out or proved, and is tried ever more rarely.
    const most = Math.min(1_000 * 2 ** Math.max(0, -part.strikesLeft), ROUND_MILLIS);
    part.dueAt = now + Math.min(50 * 2 ** part.strikes, most);
    this.#suspects.push(part);
  }

  /** While there are suspects, a refusal is no surprise. */
  #newPart(lines: Line[]): Part<Line> {
    const acceptedAtFirst = this.#suspects.length > 0 ? 0 : this.accepted;
    const acceptedAtLast = this.accepted;
    return { lines, acceptedAtFirst, acceptedAtLast, strikes: 0, strikesLeft: Infinity, dueAt: 0 };
  }

  #freshBatch(now: number, atAnySize: boolean): Attempt<Line> | undefined {
    const bytesOf = (lines: Line[]): number => lines.reduce((sum, { size }) => sum + size, 0);
    const held = bytesOf(this.#fresh);
    const more = held < this.maxBytes ? this.#store.read(this.maxBytes - held) : [];
    const lines = (this.#fresh = this.#fresh.concat(more));
    if (lines.length === 0 || (!atAnySize && held + bytesOf(more) < this.maxBytes / 4))
      return undefined;
    this.#fresh = [];
    this.#gatherUntil = now + LINGER_MILLIS;
    return { purpose: 'batch', lines };
  }

  #retry(now: number, isUrgent: boolean): Attempt<Line> | undefined {
    return (this.#retrying = this.#suspectAttempt(now) ?? this.#setAsideAttempt(now, isUrgent));
  }

  #suspectAttempt(now: number): Attempt<Line> | undefined {
    const index = this.#suspects.findIndex(({ dueAt }) => dueAt <= now);
    const part = this.#suspects[index];
    if (!part) return undefined;
    const lacksProof = part.strikesLeft <= 1 && part.acceptedAtLast === this.accepted;
    return (
      (lacksProof && this.#pace.waits < PROBE_AFTER && this.#controlAttempt()) ||
      attemptOf(this.#suspects.splice(index, 1)[0])
    );
  }

  #controlAttempt(): Attempt<Line> | undefined {
    return this.#control && { purpose: 'control', lines: [this.#control] };
  }

  /** Looks for one record that is accepted, which tells bad records from an outage. */
  #probe(turn: number, now: number, isUrgent: boolean): Attempt<Line> | undefined {
    // The control makes a duplicate if it is accepted, so it is rare while all points to an outage.
    const hasDoubts =
      this.#suspects.length > 0 || this.#parts.some((part) => this.#isSuspect(part));
    const isControlDue = hasDoubts
      ? turn % 2 === 0
      : turn % 32 === (this.#lastKind === 'refused' ? 2 : 31);
    const other =
      (isControlDue && this.#controlAttempt()) || (turn % 16 === 15 && this.#retry(now, isUrgent));
    if (other) return other;
    if (turn === 1 && this.accepted === 0)
      this.#fresh = this.#fresh.concat(this.#store.read(READ_AHEAD_BYTES));
    const held = this.#parts.flatMap(({ lines }) => lines).concat(this.#fresh);
    const line = this.probes.choose(turn, held);
    return line && { purpose: 'probe', lines: [line] };
  }

  /** Whether the receiver has accepted anything since it first refused these lines. */
  #isSuspect(part: Part<Line>): boolean {
    return part.acceptedAtFirst < this.accepted;
  }

  #forget(line: Line | undefined): void {
    this.#fresh = this.#fresh.filter((each) => each !== line);
    for (const part of this.#parts) part.lines = part.lines.filter((each) => each !== line);
    this.#parts = this.#parts.filter(({ lines }) => lines.length > 0);
  }

  #setAsideAttempt(now: number, isUrgent: boolean): Attempt<Line> | undefined {
    if (!this.#round && now >= this.#nextRoundAt) {
      this.#round = this.#store.readSetAside();
      this.#nextRoundAt = now + ROUND_MILLIS;
    }
    if (!this.#round || now < this.#setAsidePace.nextAt(isUrgent)) return undefined;
    const { done, value } = this.#round.next();
    if (done) this.#round = undefined;
    return done ? undefined : { purpose: 'set aside', lines: [value] };
  }
}

function attemptOf<Line>(part: Part<Line> | undefined): Attempt<Line> | undefined {
  return part && { purpose: 'batch', lines: part.lines, part };
}
