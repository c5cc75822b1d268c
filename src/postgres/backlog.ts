import { Metrics } from '../exporters/metrics.js';
import { monotonicMillis } from '../io/timers.js';
import type { Survey, Table } from './table.js';

const SURVEY_MILLIS = 1_000;
/** A survey reads the whole table, so a large one is surveyed less often. */
const REST_PER_SURVEY = 50;
const MAX_REST_MILLIS = 60_000;

const INSTRUMENTS = {
  rows: ['gauge', 'outbox.backlog.records', '{record}', 'Rows that wait in the outbox'],
  bytes: ['gauge', 'outbox.backlog.size', 'By', 'The size of their records'],
  oldestSeconds: ['gauge', 'outbox.backlog.oldest_age', 's', 'Age of the oldest of them'],
  refusedRows: ['gauge', 'outbox.refused', '{record}', 'Rows that were refused or cannot be read'],
} as const;

type Figure = keyof typeof INSTRUMENTS;

/** What the table holds, for all relays together, as last seen. Published as metrics. */
export class Backlog {
  readonly #table: Table;
  readonly #metrics: Metrics<Figure>;
  #last!: Survey;
  #seenAt = 0;
  #staleAt = -Infinity;

  /** While `isWatched`, the age goes on growing between surveys, even if the database is down. */
  constructor(table: Table, isWatched: () => boolean) {
    this.#table = table;
    this.#metrics = new Metrics<Figure>(
      INSTRUMENTS,
      { 'otel_audit.outbox': table.givenName },
      () => {
        const { rows, oldestSeconds } = this.#last;
        const since = isWatched() && rows > 0 ? (monotonicMillis() - this.#seenAt) / 1000 : 0;
        return { ...this.#last, oldestSeconds: oldestSeconds + since };
      },
    );
  }

  get isStale(): boolean {
    return monotonicMillis() >= this.#staleAt;
  }

  async survey(): Promise<Survey> {
    const startedAt = monotonicMillis();
    this.#last = await this.#table.survey();
    const now = (this.#seenAt = monotonicMillis());
    const rest = Math.min(REST_PER_SURVEY * (now - startedAt), MAX_REST_MILLIS);
    // In a small table, slowness came from a new connection or a busy pool.
    this.#staleAt = now + Math.max(SURVEY_MILLIS, Math.min(rest, this.#last.rows / 10));
    this.#metrics.register();
    return this.#last;
  }

  stop(): void {
    this.#metrics.stop();
  }
}
