import { AuditError, codeOf, messageOf, once, type Report } from '../errors.js';
import { after, cancel, every, inBackground, monotonicMillis, nextTurn } from '../io/timers.js';
import type { Timer } from '../io/timers.js';
import type { Acceptance, Refusal } from '../otlp/answer.js';
import type { Sendable } from '../otlp/records.js';
import type { Sender } from '../otlp/sender.js';
import type { AuditRecord } from '../record/types.js';
import { recordLine } from '../spool/format.js';
import { Line } from '../spool/segment.js';
import { Spool, type SpoolOptions } from '../spool/spool.js';
import { type Batch, LINGER_MILLIS, Policy, type SetAsideTries, type Store } from './policy.js';

const TICK_MILLIS = 1_000;
const CHECK_ENDPOINT = 'Check the endpoint and its credentials.';
const CHECK_PATH =
  'Check the path: /v1/logs is added to OTEL_EXPORTER_OTLP_ENDPOINT, but not to OTEL_EXPORTER_OTLP_LOGS_ENDPOINT or to an exporter\'s "url".';
const MEND_CAUSE =
  'Mend the cause. It is tried again at each start and every hour, and by "otel-audit drain --retry-set-aside".';

/** What became of a relayed record. `unsent` means that delivery stopped before it had an answer. */
export type Fate =
  { outcome: 'accepted' | 'partly rejected' | 'unsent' } | { outcome: 'refused'; error: unknown };

export interface CourierOptions extends SpoolOptions {
  sender: Sender;
  setAside: SetAsideTries;
  /** Called every second, once the directory has been looked at. */
  onTick?(): void;
}

/** Opens a spool and delivers it. It keeps the process alive only while someone waits for a flush. */
export class Courier {
  readonly spool: Spool;
  readonly counts = { delivered: 0, rejected: 0, setAside: 0 };
  /** The last failure, until a request is accepted. */
  lastError: unknown;
  readonly #sender: Sender;
  readonly #policy: Policy<Sendable>;
  readonly #relayed = new Map<Sendable, (fate: Fate) => void>();
  readonly #flushes = new Set<{ noteProgress(lines: Sendable[]): void; endIfDone(): void }>();
  readonly #ticks: Timer[];
  #linger: Timer | undefined;
  #wait: Timer | undefined;
  #hurriedAt = -Infinity;
  #isDue = false;
  #isClosed = false;
  #lastWarning: string | undefined;
  /** Once a tick for the same words. An `onError` that logs could otherwise multiply the refused records. */
  #reportRefusal: Report;

  constructor(options: CourierOptions) {
    const spool = (this.spool = new Spool(options));
    this.#sender = options.sender;
    this.#reportRefusal = options.report;
    const store: Store<Sendable> = {
      read: (bytes) => spool.read(bytes),
      sample: (position) => spool.sample(position),
      readSetAside: () => spool.readSetAside(),
      isolate: (line) => (line instanceof Line ? spool.isolate(line) : line),
      setAside: (line, refusal) => this.#setAside(line, refusal),
    };
    this.#policy = new Policy(store, options.sender.concurrency, options.setAside);
    const tick = (): void => {
      this.#reportRefusal = once(options.report);
      this.#checkDisk();
      options.onTick?.();
    };
    // The first look waits a moment, so that a processor has put its `onError` in place.
    this.#ticks = [after(0, tick), every(TICK_MILLIS, tick)];
  }

  /** Says that something was written. */
  wake(): void {
    this.#linger ??= after(LINGER_MILLIS, () => {
      this.#linger = undefined;
      this.#sendSoon();
    });
  }

  /** For the next second, sends as if someone waited for a flush. */
  hurry(): void {
    this.#hurriedAt = monotonicMillis();
    this.#sendSoon();
  }

  /** Returns a test of whether all that is in the spool now has been settled. */
  watchSpool(): () => boolean {
    this.#checkDisk();
    this.hurry();
    return this.spool.mark().isSettled;
  }

  /** Sends a record that is not in the spool, and never puts it there. */
  relay(record: AuditRecord): Promise<Fate> {
    if (this.#isClosed) return Promise.resolve({ outcome: 'unsent' });
    const bytes = Buffer.from(recordLine(record));
    const { resource } = record;
    const line = { size: bytes.length, bytes, resource, records: () => [{ ...record }] };
    this.#policy.add(line);
    this.#sendSoon();
    return new Promise((resolve) => this.#relayed.set(line, resolve));
  }

  /**
   * Says whether all that was written or relayed so far, and all that others left, was settled in
   * time. With `patient`, the time starts anew whenever work on some of that moves on.
   */
  flush(millis: number, { patient }: { patient: boolean }): Promise<boolean> {
    this.#checkDisk();
    const spooled = this.spool.mark();
    const relayed = new Set(this.#relayed.keys());
    const covers = (line: Sendable): boolean =>
      line instanceof Line ? spooled.covers(line) : relayed.has(line);
    const isSettled = (): boolean => spooled.isSettled() && ![...this.#relayed.keys()].some(covers);
    return new Promise((resolve) => {
      const finish = (): void => {
        cancel(deadline);
        this.#flushes.delete(flush);
        resolve(isSettled());
      };
      const deadline = after(millis, finish).ref();
      const flush = {
        noteProgress: (lines: Sendable[]) => patient && lines.some(covers) && deadline.refresh(),
        endIfDone: () => (this.#isClosed || isSettled()) && finish(),
      };
      this.#flushes.add(flush);
    });
  }

  /** Stops at once. The spool's files are another process's after this. */
  close(): void {
    this.#isClosed = true;
    for (const timer of [...this.#ticks, this.#linger, this.#wait]) cancel(timer);
    for (const flush of this.#flushes) flush.endIfDone();
    for (const line of this.#relayed.keys()) this.#tellFate(line, { outcome: 'unsent' });
    this.spool.release();
  }

  #checkDisk(): void {
    inBackground(() => this.spool.checkDisk());
    this.#sendSoon();
  }

  /** Each request gets its own turn of the event loop, which keeps stalls short. */
  #sendSoon(): void {
    if (!this.#isDue) inBackground(() => void nextTurn().then(() => this.#sendNext()));
    this.#isDue = true;
  }

  #sendNext(): void {
    this.#isDue = false;
    cancel(this.#wait);
    if (this.#isClosed) return;
    const now = monotonicMillis();
    const isUrgent = this.#flushes.size > 0 || now - this.#hurriedAt < TICK_MILLIS;
    const next = this.#policy.next(now, isUrgent);
    if (typeof next !== 'number') void this.#send(next, now);
    else if (next < Infinity) this.#wait = after(Math.max(1, next - now), () => this.#sendSoon());
    // A short-lived process has no other chance to try what is set aside.
    if (!this.#policy.isTryingSetAside) for (const flush of this.#flushes) flush.endIfDone();
  }

  async #send(batch: Batch<Sendable>, sentAt: number): Promise<void> {
    const { lines } = batch;
    const { lineCount, records, bytes, reply } = this.#sender.send(lines, this.#policy.maxBytes);
    this.#policy.sent(batch, lineCount);
    this.#sendSoon();
    const answer = await reply;
    if (this.#isClosed) return;
    if (answer) this.lastError = answer.accepted ? undefined : answer.error;
    if (answer?.accepted === false) this.#noteRefusal(lines, answer);
    else if (batch.kind !== 'control') this.#settle(lines, records.length, answer);
    if (this.#policy.answered(batch, { answer, bytes, sentAt, now: monotonicMillis() }))
      for (const flush of this.#flushes) flush.noteProgress(lines);
    this.#sendSoon();
  }

  #settle(lines: Sendable[], count: number, answer: Acceptance | undefined): void {
    const rejected = Math.min(answer?.rejected ?? 0, count);
    this.counts.delivered += count - rejected;
    this.counts.rejected += rejected;
    const cause = answer?.warning;
    if (rejected > 0) {
      const problem = `The receiver accepted a request but rejected ${rejected} of its ${count} records, which run from ${idOf(lines[0])} to ${idOf(lines.at(-1))}`;
      const remedy =
        'OTLP does not say which, and forbids a retry. Find them by the gaps in audit.sequence.';
      this.spool.report(new AuditError('EXPORT_PARTIAL', problem, remedy, cause));
    } else if (cause && cause.message !== this.#lastWarning) {
      this.#lastWarning = cause.message;
      const problem = 'The receiver gave a warning';
      const remedy = 'It has accepted the records.';
      this.spool.report(new AuditError('EXPORT_WARNING', problem, remedy, cause));
    }
    const spooled = lines.filter((line) => line instanceof Line);
    spooled.at(-1)?.keep(); // It may be sent again as the control, when its file is gone.
    this.spool.settle(spooled);
    const fate: Fate = { outcome: rejected > 0 ? 'partly rejected' : 'accepted' };
    for (const line of lines) if (!(line instanceof Line)) this.#tellFate(line, fate);
  }

  #noteRefusal(lines: Sendable[], { error }: Refusal): void {
    const spooled = lines.filter((line) => line instanceof Line);
    for (const line of spooled) line.keep();
    if (spooled[0]) this.spool.noteRefusal(spooled[0], messageOf(error));
    const problem = 'Audit records were not accepted';
    const remedy = `They are kept and retried. ${codeOf(error) === 404 ? CHECK_PATH : CHECK_ENDPOINT}`;
    this.#reportRefusal(new AuditError('EXPORT_FAILED', problem, remedy, error));
  }

  #setAside(line: Sendable, refusal: Refusal | undefined): boolean {
    if (!(line instanceof Line))
      return this.#tellFate(line, { outcome: 'refused', error: refusal?.error });
    if (!this.spool.setAside(line)) return false;
    if (!refusal) return true;
    this.counts.setAside++;
    const problem = `The record ${idOf(line)} was refused while others were accepted, and is set aside in ${line.segment.file.path}`;
    this.spool.report(new AuditError('RECORD_SET_ASIDE', problem, MEND_CAUSE, refusal.error));
    return true;
  }

  #tellFate(line: Sendable, fate: Fate): boolean {
    this.#relayed.get(line)?.(fate);
    return this.#relayed.delete(line);
  }
}

function idOf(line: Sendable | undefined): string {
  return line?.records()[0]?.attributes.audit?.auditId ?? 'without an id';
}
