import { AuditError } from '../errors.js';
import { after, cancel, inBackground, monotonicMillis, sleep } from '../io/timers.js';
import type { Recorder } from '../processor/recorder.js';
import { Backlog } from './backlog.js';
import { Holdings } from './holdings.js';
import { guardIdleConnections } from './idle-connections.js';
import { Intake, isFullBatch } from './intake.js';
import { Loop } from './loop.js';
import type { Table } from './table.js';

/** Between claims: while the table is empty, and while rows come or someone waits. */
const IDLE_MILLIS = 500;
const BUSY_MILLIS = 100;
const MAX_ERROR_WAIT_MILLIS = 5_000;
const SILENCE_MILLIS = 10_000;
/** How often what is in memory is looked at while someone waits. */
const WATCH_MILLIS = 5;
/** How long a flush stays for refused rows that are due, in case they now pass. */
const RETRY_GRACE_MILLIS = 300;
/** For a processor with no durable exporter, whose options would set them. */
const DEFAULT_MILLIS = { flushTimeoutMillis: 10_000, shutdownTimeoutMillis: 3_000 };
const RELEASE_MILLIS = 1_000;

interface Flush {
  /** The last row that it waits for, once the table has been surveyed. */
  lastId?: bigint;
  isDone: boolean;
}

/** Moves rows from the table to the exporters, with one statement at a time. */
export class Relay {
  readonly #table: Table;
  readonly #recorder: Recorder;
  readonly #holdings: Holdings;
  readonly #intake: Intake;
  readonly #backlog: Backlog;
  readonly #flushes = new Set<Flush>();
  readonly #loop = new Loop(
    () => this.#isWanted || this.#holdings.rows.size > 0,
    () => this.#tryStep(),
  );
  #isStarted = false;
  #owesRetries = false;
  #isRetryDue = false;
  #claimAt = 0;
  /** Where the last claim stopped, if it left rows that were free. */
  #reachedId: bigint | undefined;
  /** Whether rows were claimed or settled since the last survey. */
  #hasNews = false;
  #failures = 0;
  #lastError: unknown;
  #stopGuarding: (() => void) | undefined;
  #shutdown: Promise<void> | undefined;

  constructor(table: Table, recorder: Recorder) {
    this.#table = table;
    this.#recorder = recorder;
    this.#holdings = new Holdings(table, recorder, () => this.#loop.wake());
    this.#intake = new Intake(this.#holdings, recorder.trail);
    this.#backlog = new Backlog(table, () => this.#loop.isRunning);
  }

  start(): void {
    if (this.#isStarted || this.#shutdown) return;
    this.#isStarted = this.#owesRetries = true;
    this.#loop.wake();
  }

  async flush(): Promise<void> {
    const { trail } = this.#recorder;
    const millis = this.#timeout('flushTimeoutMillis');
    const deadline = monotonicMillis() + millis;
    if (this.#shutdown || !(await this.#drain(deadline))) {
      const when = this.#shutdown || !trail.canRelay ? 'before shutdown' : `within ${millis} ms`;
      throw this.#undelivered('FLUSH_TIMEOUT', when);
    }
    if (!trail.checkpoints || !trail.canRelay) return;
    // The process may be frozen next, and then no timer would sign these records.
    inBackground(() => trail.checkpoints?.flush());
    const spools = trail.deliveries.map((delivery) => delivery.watchSpool());
    await this.#until(deadline, () => spools.every((isDelivered) => isDelivered()));
  }

  shutdown(): Promise<void> {
    return (this.#shutdown ??= this.#shutDown());
  }

  /** Rows are taken for half of the time, so that the last of them can have their answers. */
  async #shutDown(): Promise<void> {
    const millis = this.#timeout('shutdownTimeoutMillis');
    const deadline = monotonicMillis() + millis;
    const isDrained = !this.#isWanted || (await this.#drain(deadline - millis / 2));
    this.#isStarted = false;
    this.#flushes.clear();
    await this.#until(deadline, () => !this.#isHolding());
    if (!isDrained || this.#isHolding())
      this.#recorder.report(this.#undelivered('UNDELIVERED', 'before the end'));
    this.#holdings.giveUp();
    this.#loop.wake();
    await this.#until(monotonicMillis() + RELEASE_MILLIS, () => !this.#loop.isRunning);
    // Any that are left are free when their leases end.
    this.#holdings.rows.clear();
    this.#backlog.stop();
    this.#stopGuarding?.();
  }

  /** Says whether the rows that are in the table now were all settled in time, by any relay. */
  async #drain(deadline: number): Promise<boolean> {
    const { trail } = this.#recorder;
    const flush: Flush = { isDone: false };
    this.#flushes.add(flush);
    this.#claimAt = 0;
    this.#loop.wake();
    const isHopeless = (): boolean =>
      !this.#flushes.has(flush) ||
      (!trail.canRelay && flush.lastId !== undefined && !this.#isHolding() && !this.#owesSurvey());
    await this.#until(deadline, () => flush.isDone || isHopeless());
    await this.#until(
      Math.min(deadline, monotonicMillis() + RETRY_GRACE_MILLIS),
      () => !this.#isRetryDue && this.#holdings.list({ wasRefused: true }).length === 0,
    );
    this.#flushes.delete(flush);
    return flush.isDone;
  }

  /** This is what keeps the process alive while someone waits. */
  async #until(deadline: number, isOver: () => boolean): Promise<void> {
    while (!isOver() && monotonicMillis() < deadline) {
      for (const delivery of this.#recorder.trail.deliveries) delivery.hurry();
      await sleep(WATCH_MILLIS);
    }
  }

  /** Returns how long to rest. */
  async #tryStep(): Promise<number> {
    const silence = after(SILENCE_MILLIS, () =>
      this.#reportFailure(new Error(`the pool gave no answer in ${SILENCE_MILLIS} ms`)),
    );
    const isUrgent = (): boolean => this.#flushes.size > 0;
    try {
      this.#stopGuarding ??= guardIdleConnections(this.#table.pool, (error) =>
        inBackground(() => this.#reportFailure(error)),
      );
      await this.#step();
      this.#failures = 0;
      this.#lastError = undefined;
      return isUrgent() ? WATCH_MILLIS : BUSY_MILLIS;
    } catch (error) {
      this.#reportFailure(error);
      const most = isUrgent() ? IDLE_MILLIS : MAX_ERROR_WAIT_MILLIS;
      return Math.min(BUSY_MILLIS * 2 ** ++this.#failures, most);
    } finally {
      cancel(silence);
    }
  }

  async #step(): Promise<void> {
    const { rows } = this.#holdings;
    const heldBefore = rows.size;
    await this.#holdings.settle();
    if (rows.size < heldBefore) this.#hasNews = true;
    if (!this.#isWanted) return;
    if (this.#owesRetries) await this.#table.makeRefusedDue();
    this.#owesRetries = false;
    if (this.#backlog.isStale || this.#owesSurvey()) await this.#survey();
    if (this.#recorder.trail.canRelay && monotonicMillis() >= this.#claimAt) await this.#claim();
  }

  async #claim(): Promise<void> {
    // Without `start()`, the process may end or freeze after its flush, so it takes no later rows.
    const lastIds = this.#waiting().map((flush) => flush.lastId ?? 0n);
    const lastId = this.#isStarted ? undefined : lastIds.reduce((a, b) => (a > b ? a : b), 0n);
    const claim = lastId !== 0n && this.#intake.next(lastIds.length > 0);
    if (claim) {
      const rows = await this.#holdings.take({ ...claim, lastId });
      this.#hasNews = true;
      this.#reachedId = isFullBatch(rows) ? rows.at(-1)?.id : undefined;
      if (this.#reachedId !== undefined) return this.#loop.wake();
      const isBusy = rows.length > 0 || this.#flushes.size > 0;
      this.#claimAt = monotonicMillis() + (isBusy ? BUSY_MILLIS : IDLE_MILLIS);
    }
    const retry = this.#isRetryDue && this.#isWanted && this.#intake.nextRetry();
    if (retry) this.#isRetryDue = (await this.#holdings.take(retry)).length === retry.rows;
  }

  async #survey(): Promise<void> {
    // One that begins meanwhile may wait for a row that this survey does not see.
    const flushes = this.#waiting();
    const { ids, isRetryDue } = await this.#backlog.survey();
    this.#hasNews = false;
    this.#isRetryDue = isRetryDue;
    for (const flush of flushes) {
      flush.lastId ??= ids?.last;
      flush.isDone = !ids || ids.first > (flush.lastId as bigint);
    }
    if (!ids || !this.#isStarted || this.#recorder.trail.canRelay || this.#shutdown) return;
    this.#isStarted = false;
    this.#recorder.report(this.#undelivered('UNDELIVERED', "before the processor's shutdown"));
  }

  /** A survey is costly, so a flush gets one at its start, and then only when it may be over. */
  #owesSurvey(): boolean {
    return this.#waiting().some(
      ({ lastId }) =>
        lastId === undefined ||
        (this.#hasNews && (this.#reachedId ?? lastId) >= lastId && !this.#isHolding(lastId)),
    );
  }

  get #isWanted(): boolean {
    return this.#isStarted || this.#flushes.size > 0;
  }

  #waiting(): Flush[] {
    return [...this.#flushes].filter((flush) => !flush.isDone);
  }

  #isHolding(upTo?: bigint): boolean {
    return this.#holdings.list({ wasRefused: false }).some(({ id }) => id <= (upTo ?? id));
  }

  #timeout(name: keyof typeof DEFAULT_MILLIS): number {
    const given = this.#recorder.trail.deliveries.map((delivery) => delivery[name]);
    return given.length > 0 ? Math.max(...given) : DEFAULT_MILLIS[name];
  }

  #reportFailure(cause: unknown): void {
    this.#lastError = cause;
    const problem = `The outbox ${this.#table.name} cannot be relayed`;
    const remedy = `${this.#table.remedyFor(cause)} Relaying resumes by itself.`;
    this.#recorder.report(new AuditError('OUTBOX_FAILED', problem, remedy, cause));
  }

  #undelivered(code: 'FLUSH_TIMEOUT' | 'UNDELIVERED', when: string): AuditError {
    const { deliveries } = this.#recorder.trail;
    return new AuditError(
      code,
      `Some rows of the outbox ${this.#table.name} were not relayed ${when}`,
      'They stay in the table, for this relay or another.',
      this.#lastError ?? deliveries.map((delivery) => delivery.lastError()).find(Boolean),
    );
  }
}
