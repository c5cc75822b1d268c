import { monotonicMillis } from '../io/timers.js';
import type { Trail } from '../processor/trail.js';
import type { Holdings } from './holdings.js';
import type { Claim, ClaimedRow } from './table.js';

/** A relay holds two at most, so that it can read one while the other is sent. */
const BATCH = { rows: 500, bytes: 2 * 1024 * 1024 };
const RETRIES = { rows: 100, bytes: BATCH.bytes };
const SCOUT = { rows: 1, bytes: 1 };
const SCOUT_MILLIS = 1_000;
const MAX_SCOUT_MILLIS = 10_000;
const MAX_HELD = 4 * BATCH.rows;

export function isFullBatch(rows: ClaimedRow[]): boolean {
  return rows.length >= BATCH.rows || bytesOf(rows) >= BATCH.bytes;
}

/** Decides how many rows a relay may take. This is what bounds its memory and its repeats. */
export class Intake {
  readonly #holdings: Holdings;
  readonly #trail: Trail;
  #spools: (() => boolean)[] | undefined;
  #scouts = 0;
  /** When there was last room, or a scout was sent. */
  #movedAt = 0;

  constructor(holdings: Holdings, trail: Trail) {
    this.#holdings = holdings;
    this.#trail = trail;
  }

  /**
   * No row is numbered until what was in the spools at first has been delivered. Otherwise each
   * process that starts and ends during an outage would leave copies there.
   */
  get #isOpen(): boolean {
    if (!this.#spools) {
      this.#trail.checkpoints?.beforeRecord();
      this.#spools = this.#trail.deliveries.map((delivery) => delivery.watchSpool());
      this.#movedAt = monotonicMillis();
    }
    this.#spools = this.#spools.filter((isDelivered) => !isDelivered());
    return this.#spools.length === 0;
  }

  /** The claim to make now for rows that were never refused, if any. */
  next(isUrgent: boolean): Claim | undefined {
    const now = monotonicMillis();
    const held = this.#holdings.list({ wasRefused: false });
    if (this.#isFlowing && held.length <= BATCH.rows && bytesOf(held) <= 1.5 * BATCH.bytes) {
      this.#scouts = 0;
      this.#movedAt = now;
      return { choice: 'oldest', ...BATCH };
    }
    // What is stuck may be bad records and no outage. Only another record can show that, so one
    // goes ahead as a scout now and then. In a signed trail, the first checkpoint is that record.
    if (held.length >= MAX_HELD || (this.#trail.checkpoints && !this.#isOpen)) return undefined;
    const wait = Math.min(SCOUT_MILLIS * (isUrgent ? 1 : this.#scouts + 1), MAX_SCOUT_MILLIS);
    if (now < Math.max(this.#movedAt, this.#holdings.progressAt) + wait) return undefined;
    this.#scouts++;
    this.#movedAt = now;
    return { choice: 'untried', ...SCOUT };
  }

  /** The claim to make now for refused rows. They have room of their own, so they hold up no other. */
  nextRetry(): Claim | undefined {
    const held = this.#holdings.list({ wasRefused: true });
    const hasRoom = held.length < RETRIES.rows && bytesOf(held) < RETRIES.bytes;
    return hasRoom && this.#isFlowing ? { choice: 'refused', ...RETRIES } : undefined;
  }

  get #isFlowing(): boolean {
    return this.#isOpen && !this.#holdings.isFailing && !this.#holdings.isSearching;
  }
}

function bytesOf(rows: ClaimedRow[]): number {
  return rows.reduce((sum, { text }) => sum + Buffer.byteLength(text), 0);
}
