import type { Attempts } from './attempts.js';
import type { Backlog } from './backlog.js';
import type { Pending } from './batch.js';
import { Pause } from './pause.js';

/** Lets a batch gather after the first record. */
const LINGER_MILLIS = 200;
const WORTHWHILE_BYTES = 128 * 1024;
const FIRST_BACKOFF_MILLIS = 100;
const MAX_BACKOFF_MILLIS = 10_000;
/** While someone waits for a flush. */
const MAX_URGENT_BACKOFF_MILLIS = 1_000;
/** Between the strikes against a record, so that a hiccup does not count several times. */
const STRIKE_MILLIS = 300;
/** Failures of a batch before it is split, when they look like an outage and when they do not. */
const SPLIT_AFTER_RETRYABLE = 5;
const SPLIT_AFTER_FINAL = 2;
/** While isolated records take this much memory, others are read only one at a time. */
const MAX_ISOLATED_BYTES = 16 * 1024 * 1024;

/** Reading a batch and sending it each get a turn of the event loop, which keeps stalls short. */
const nextTurn = (): Promise<unknown> => new Promise(setImmediate);

/**
 * Decides what to send when, until a backlog is accepted. A batch that keeps failing is halved, and
 * a record that fails alone is retried in a second lane, so that it holds up no other.
 */
export class Delivery {
  /** Called when there is nothing left to read, which may settle a flush without any request. */
  onIdle: () => void = () => {};
  readonly #backlog: Backlog;
  readonly #attempts: Attempts;
  readonly #isolated: Pending[] = [];
  readonly #mainPause = new Pause();
  readonly #isolatedPause = new Pause();
  #sending = false;
  #urgency = 0;
  /** In the main lane, since its last success. */
  #failures = 0;
  /** The second lane could judge its record, if only another were accepted. */
  #isolatedWantsNews = false;

  constructor(backlog: Backlog, attempts: Attempts) {
    this.#backlog = backlog;
    this.#attempts = attempts;
  }

  /** Says that there may be something new to send. */
  wake(): void {
    if (this.#sending || this.#attempts.stopped) return;
    this.#sending = true;
    void this.#sendBatches();
  }

  /** Shortens the waits, until the returned function is called. */
  hurry(): () => void {
    this.#urgency++;
    this.wake();
    this.#mainPause.cutShort();
    this.#isolatedPause.cutShort();
    return () => void this.#urgency--;
  }

  stop(): void {
    this.#attempts.stopped = true;
    this.#mainPause.cutShort();
    this.#isolatedPause.cutShort();
  }

  async #sendBatches(): Promise<void> {
    await this.#mainPause.wait(this.#urgency > 0 ? 0 : LINGER_MILLIS);
    await nextTurn(); // A flush has just surveyed the directory.
    while (!this.#attempts.stopped) {
      await nextTurn();
      const isolatedBytes = this.#isolated.reduce((sum, { bytes }) => sum + bytes, 0);
      if (isolatedBytes >= MAX_ISOLATED_BYTES) {
        if (await this.#tryNewest()) continue;
        break;
      }
      const batch = this.#backlog.read(this.#attempts.bodyBuffer);
      if (batch.records.length === 0) break;
      await nextTurn();
      await this.#sendBatch(batch.records, batch.finish());
      if (this.#urgency === 0 && this.#backlog.backlogBytes < WORTHWHILE_BYTES)
        await this.#mainPause.wait(LINGER_MILLIS);
    }
    this.#sending = false;
    this.onIdle();
  }

  /** Returns when each record is accepted or isolated. */
  async #sendBatch(batch: Pending[], body: Buffer | undefined): Promise<void> {
    const parts = [batch];
    for (let refusals = 0, part; !this.#attempts.stopped && (part = parts.shift());) {
      const refusal = await this.#attempts.send(part, part === batch ? body : undefined);
      if (!refusal) {
        this.#succeeded();
        continue;
      }
      const isFinal = refusal.finalStatus !== undefined;
      const first = part[0] as Pending;
      if (++refusals < (isFinal ? SPLIT_AFTER_FINAL : SPLIT_AFTER_RETRYABLE)) {
        parts.unshift(part);
        await this.#failed();
      } else if (part.length > 1) {
        parts.unshift(part.slice(0, part.length >> 1), part.slice(part.length >> 1));
        // A receiver that refuses outright is not overloaded, so the search needs no wait.
        if (!isFinal) await this.#failed();
      } else {
        if (this.#isolated.push(first) === 1) void this.#sendIsolated();
        if (isFinal && this.#attempts.refusals.isSuspect(first)) continue;
        // Bad records tend to be neighbours, so the search goes on from the far end.
        parts.reverse();
        await this.#failed();
        await this.#tryNewest();
      }
    }
  }

  /** Sends one record out of turn, which tells a run of bad records from an outage. */
  async #tryNewest(): Promise<boolean> {
    const newest = this.#backlog.readNewest();
    if (!newest) return false;
    if (await this.#attempts.send([newest])) await this.#failed();
    else this.#succeeded();
    return true;
  }

  #succeeded(): void {
    if (this.#failures > 0 || this.#isolatedWantsNews) this.#isolatedPause.cutShort();
    this.#failures = 0;
  }

  #failed(): Promise<void> {
    return this.#mainPause.wait(this.#backoff(this.#failures++));
  }

  async #sendIsolated(): Promise<void> {
    const attempts = this.#attempts;
    let failures = 0;
    await this.#isolatedPause.wait(FIRST_BACKOFF_MILLIS);
    for (let pending; !attempts.stopped && (pending = this.#isolated[0]);) {
      if (attempts.refusals.lacksWitness(pending)) await attempts.sendWitness();
      const refusal = await attempts.send([pending]);
      const verdict = refusal && attempts.refusals.judge(pending, refusal.finalStatus);
      const settled = !refusal || (verdict === 'bad' && attempts.setAside(pending, refusal));
      if (!refusal) this.#mainPause.cutShort();
      else if (!settled) {
        this.#isolatedWantsNews = verdict === 'unclear' && refusal.finalStatus !== undefined;
        await this.#isolatedPause.wait(
          verdict === 'strike' ? STRIKE_MILLIS / this.#isolated.length : this.#backoff(failures++),
        );
        this.#isolated.push(pending);
      }
      if (settled || verdict === 'strike') failures = 0;
      this.#isolated.shift();
    }
    this.wake();
  }

  /** Doubles, with jitter so that a fleet does not come back all at once. */
  #backoff(failures: number): number {
    const most = this.#urgency > 0 ? MAX_URGENT_BACKOFF_MILLIS : MAX_BACKOFF_MILLIS;
    return Math.min(FIRST_BACKOFF_MILLIS * 2 ** failures, most) * (0.5 + Math.random() / 2);
  }
}
