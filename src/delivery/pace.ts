const FIRST_WAIT_MILLIS = 50;
const WAIT_GROWTH = 1.3;
const MAX_WAIT_MILLIS = 10_000;
/** While someone waits for a flush. */
const MAX_URGENT_WAIT_MILLIS = 1_000;
/** A quick answer opens the window fast, and a slow one narrows it. */
const [QUICK_MILLIS, SLOW_MILLIS] = [250, 1_000];
const MAX_WINDOW = 30;
export const FIRST_ALLOWANCE = 8;
const MAX_ALLOWANCE = 512;

export type Timing = { sentAt: number; now: number };

/** How hard a receiver may be pressed. Only its answers change that, never the application. */
export class Pace {
  /** How many requests may be in flight. */
  window = 1;
  /** Failures since the last acceptance that were each followed by a wait. */
  waits = 0;
  /** How many expected refusals in a row need no wait. */
  allowance = FIRST_ALLOWANCE;
  #unwaited = 0;
  #failedAt = -Infinity;
  #jitter = 1;

  /** Whether the next refusal will start a back-off, unless something is accepted first. */
  get isAllowanceSpent(): boolean {
    return this.waits === 0 && this.#unwaited >= this.allowance;
  }

  nextAt(isUrgent: boolean): number {
    if (this.waits === 0) return -Infinity;
    const most = isUrgent ? MAX_URGENT_WAIT_MILLIS : MAX_WAIT_MILLIS;
    const wait = Math.min(FIRST_WAIT_MILLIS * WAIT_GROWTH ** (this.waits - 1), most);
    return this.#failedAt + wait * this.#jitter;
  }

  accepted({ sentAt, now }: Timing, concurrency: number): void {
    const step = now - sentAt < QUICK_MILLIS ? 3 : now - sentAt < SLOW_MILLIS ? 1 : -1;
    this.window = Math.max(1, Math.min(this.window + step, concurrency, MAX_WINDOW));
    // So many refusals in a row were no outage, so the next run may be longer.
    if (this.isAllowanceSpent) this.allowance = Math.min(2 * this.allowance, MAX_ALLOWANCE);
    this.waits = this.#unwaited = 0;
  }

  /** `maySkipWait` says that the request was known to hold a doubtful record, or too many. */
  refused({ sentAt, now }: Timing, maySkipWait: boolean): void {
    this.window = 1;
    // Requests that were in flight together fail together, which is one failure.
    if (this.waits > 0 && sentAt < this.#failedAt) return;
    if (maySkipWait && this.waits === 0 && this.#unwaited++ < this.allowance) return;
    this.waits++;
    this.#failedAt = now;
    // So that a fleet does not come back all at once.
    this.#jitter = 0.75 + Math.random() / 4;
    this.allowance = FIRST_ALLOWANCE;
  }
}
