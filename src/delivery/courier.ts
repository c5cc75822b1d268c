import { AuditError, codeOf, messageOf, type Report } from '../errors.js';
import {
  after,
  cancel,
  every,
  inBackground,
  monotonicMillis,
  nextTurn,
  type Timer,
} from '../io/timers.js';
import type { Acceptance, Refusal } from '../otlp/answer.js';
import type { Sendable } from '../otlp/records.js';
import type { Sender } from '../otlp/sender.js';
import type { AuditRecord } from '../record/types.js';
import { recordLine } from '../spool/format.js';
import { Line } from '../spool/segment.js';
import { Spool, type SpoolOptions } from '../spool/spool.js';
import { Flushes } from './flushes.js';
import { type Attempt, LINGER_MILLIS, Policy, type PolicyOptions } from './policy.js';

const TICK_MILLIS = 1_000;
const CHECK_PATH =
  'Check the path: /v1/logs is added to OTEL_EXPORTER_OTLP_ENDPOINT, but not to OTEL_EXPORTER_OTLP_LOGS_ENDPOINT or to an exporter\'s "url".';

/** What became of a relayed record. `unsent` means that delivery stopped before it had an answer. */
export type Fate =
  { outcome: 'accepted' | 'partly rejected' | 'unsent' } | { outcome: 'refused'; error: unknown };

export interface CourierOptions extends SpoolOptions, Pick<PolicyOptions, 'setAside'> {
  sender: Sender;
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
  readonly #report: Report;
  readonly #policy: Policy<Sendable>;
  readonly #relayed = new Map<Sendable, (fate: Fate) => void>();
  readonly #flushes = new Flushes<Sendable>();
  readonly #ticks: Timer[];
  #linger: Timer | undefined;
  #wait: Timer | undefined;
  #hurriedAt = -Infinity;
  #isDue = false;
  #isClosed = false;
  #lastWarning: string | undefined;
  /** Since the last tick. An `onError` that logs could otherwise multiply the refused records. */
  readonly #reportedRefusals = new Set<string>();

  constructor(options: CourierOptions) {
    const spool = (this.spool = new Spool(options));
    this.#sender = options.sender;
    this.#report = options.report;
    this.#policy = new Policy<Sendable>(
      {
        read: (bytes) => spool.read(bytes),
        sample: (position) => spool.sample(position),
        readSetAside: () => spool.readSetAside(),
        noteProgress: (lines) => this.#flushes.noteProgress(lines),
        isolate: (line) => line instanceof Line && spool.isolate(line),
        setAside: (line, refusal) => this.#setAside(line, refusal),
      },
      { concurrency: options.sender.concurrency, setAside: options.setAside },
    );
    const tick = (): void => {
      this.#reportedRefusals.clear();
      this.#checkDisk();
      options.onTick?.();
    };
    // The first look waits a moment, so that a processor has put its `onError` in place.
    this.#ticks = [after(0, tick), every(TICK_MILLIS, tick)];
  }

  get acceptedRequests(): number {
    return this.#policy.accepted;
  }

  /** Says that something was written. */
  wake(): void {
    this.#policy.probes.hasNewLines = true;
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
    const line = {
      size: bytes.length,
      bytes,
      resource: record.resource,
      records: () => [{ ...record }],
    };
    this.#policy.add(line);
    this.#sendSoon();
    return new Promise((resolve) => this.#relayed.set(line, resolve));
  }

  /**
   * Says whether all that was written or relayed so far, and all that others left, was settled in
   * time. With `patient`, the time starts anew whenever some of that is settled, or the search
   * for a bad record in it comes a step closer.
   */
  flush(millis: number, { patient }: { patient: boolean }): Promise<boolean> {
    this.#checkDisk();
    const mark = this.spool.mark();
    const relayed = new Set(this.#relayed.keys());
    const covers = (line: Sendable): boolean =>
      line instanceof Line ? mark.covers(line) : relayed.has(line);
    const isSettled = (): boolean =>
      mark.isSettled() && ![...relayed].some((line) => this.#relayed.has(line));
    return this.#flushes.wait({ covers, isSettled }, millis, patient);
  }

  /** Stops at once. The spool's files are another process's after this. */
  close(): void {
    this.#isClosed = true;
    for (const timer of [...this.#ticks, this.#linger, this.#wait]) cancel(timer);
    this.#flushes.endAll();
    for (const line of this.#relayed.keys()) this.#tellFate(line, { outcome: 'unsent' });
    this.spool.release();
  }

  #checkDisk(): void {
    inBackground(() => {
      this.spool.scanDirectory();
      this.spool.checkAll();
    });
    this.#sendSoon();
  }

  /** Each request gets its own turn of the event loop, which keeps stalls short. */
  #sendSoon(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    inBackground(() => void nextTurn().then(() => this.#sendNext()));
  }

  #sendNext(): void {
    this.#isDue = false;
    cancel(this.#wait);
    if (this.#isClosed) return;
    const now = monotonicMillis();
    const isUrgent = this.#flushes.isAnyWaiting || now - this.#hurriedAt < TICK_MILLIS;
    const next = this.#policy.next(now, isUrgent);
    if (typeof next !== 'number') void this.#send(next, now);
    else if (next < Infinity)
      this.#wait = after(Math.max(1, Math.ceil(next - now)), () => this.#sendSoon());
    // A short-lived process has no other chance to try what is set aside.
    if (!this.#policy.isTryingSetAside) this.#flushes.endSettled();
  }

  async #send(attempt: Attempt<Sendable>, sentAt: number): Promise<void> {
    const { lines, purpose } = attempt;
    const request = this.#sender.send(lines, this.#policy.maxBytes);
    this.#policy.sent(attempt, request.lineCount);
    this.#sendSoon();
    const answer = await request.answer;
    if (this.#isClosed) return;
    if (!answer.accepted) this.#noteRefusal(lines, answer);
    else if (purpose !== 'control') this.#settle(lines, request.recordCount, answer);
    const outcome = { bytes: request.bytes, sentAt, now: monotonicMillis() };
    const hasRecords = request.recordCount > 0;
    if (hasRecords) this.lastError = answer.accepted ? undefined : answer.error;
    this.#policy.answered(attempt, hasRecords ? { ...outcome, answer } : outcome);
    this.#sendSoon();
  }

  #settle(lines: Sendable[], count: number, answer: Acceptance): void {
    const rejected = Math.min(answer.rejected, count);
    const cause = answer.warning === undefined ? undefined : new Error(answer.warning);
    this.counts.delivered += count - rejected;
    this.counts.rejected += rejected;
    if (rejected > 0) {
      const problem = `The receiver accepted a request but rejected ${rejected} of its ${count} records, which run from ${idOf(lines[0])} to ${idOf(lines.at(-1))}`;
      const remedy =
        'OTLP does not say which, and forbids a retry. Find them by the gaps in audit.sequence.';
      this.#report(new AuditError('EXPORT_PARTIAL', problem, remedy, cause));
    } else if (cause && answer.warning !== this.#lastWarning) {
      this.#lastWarning = answer.warning;
      const problem = 'The receiver gave a warning';
      this.#report(
        new AuditError('EXPORT_WARNING', problem, 'It has accepted the records.', cause),
      );
    }
    const spooled = lines.filter((line) => line instanceof Line);
    spooled.at(-1)?.keep(); // It may be sent again as the control, when its file is gone.
    this.spool.settle(spooled);
    if (spooled.length < lines.length)
      for (const line of lines)
        this.#tellFate(line, { outcome: rejected > 0 ? 'partly rejected' : 'accepted' });
    this.#flushes.noteProgress(lines);
  }

  #noteRefusal(lines: Sendable[], { error }: Refusal): void {
    const spooled = lines.filter((line) => line instanceof Line);
    for (const line of spooled) line.keep();
    const text = messageOf(error);
    if (spooled[0]) this.spool.noteRefusal(spooled[0], text);
    if (this.#reportedRefusals.has(text)) return;
    this.#reportedRefusals.add(text);
    const check = codeOf(error) === 404 ? CHECK_PATH : 'Check the endpoint and its credentials.';
    const remedy = `They are kept and retried. ${check}`;
    this.#report(new AuditError('EXPORT_FAILED', 'Audit records were not accepted', remedy, error));
  }

  #setAside(line: Sendable, refusal: Refusal | undefined): boolean {
    if (line instanceof Line) {
      const path = this.spool.setAside(line);
      if (!path) return false;
      if (refusal) {
        this.counts.setAside++;
        const problem = `The record ${idOf(line)} was refused while others were accepted, and is set aside in ${path}`;
        const remedy =
          'Mend the cause. It is tried again at each start and every hour, and by "otel-audit drain --retry-set-aside".';
        this.#report(new AuditError('RECORD_SET_ASIDE', problem, remedy, refusal.error));
      }
    } else this.#tellFate(line, { outcome: 'refused', error: refusal?.error });
    if (refusal) this.#flushes.noteProgress([line]);
    return true;
  }

  #tellFate(line: Sendable, fate: Fate): void {
    this.#relayed.get(line)?.(fate);
    this.#relayed.delete(line);
  }
}

function idOf(line: Sendable | undefined): string {
  return line?.records()[0]?.attributes.audit?.auditId ?? 'without an id';
}
