import type { Resource } from '@opentelemetry/resources';
import { AuditError } from '../errors.js';
import { monotonicMillis } from '../io/timers.js';
import type { Recorder } from '../processor/recorder.js';
import type { AuditRecord } from '../record/types.js';
import { recordOfRow } from './row.js';
import { type Claim, type ClaimedRow, LEASE_MILLIS, type Table } from './table.js';

const RENEW_MILLIS = LEASE_MILLIS / 4;
const RETRY = 'It stays in the table, and is tried again at growing intervals and at each start().';

/** What is to be done to a row in the table. */
type Verdict = 'delete' | 'refuse' | 'postpone' | 'release';

/** The rows that a relay has claimed, from the table through the exporters and back to the table. */
export class Holdings {
  readonly rows = new Map<bigint, ClaimedRow>();
  /** Whether the last row to come back was one that an exporter could not store. */
  isFailing = false;
  /** When a row last came back otherwise. */
  progressAt = -Infinity;
  readonly #table: Table;
  readonly #recorder: Recorder;
  readonly #onChange: () => void;
  readonly #verdicts = new Map<bigint, Verdict>();
  /** The groups of rows in which the receiver rejected some. The first is being searched. */
  readonly #doubtful: ClaimedRow[][] = [];
  #renewedAt = 0;

  constructor(table: Table, recorder: Recorder, onChange: () => void) {
    this.#table = table;
    this.#recorder = recorder;
    this.#onChange = onChange;
  }

  /** Other rows must keep out of the requests of a search. */
  get isSearching(): boolean {
    return this.#doubtful.length > 0;
  }

  /** The rows that were refused before, or else the others. */
  list({ wasRefused }: Pick<ClaimedRow, 'wasRefused'>): ClaimedRow[] {
    return [...this.rows.values()].filter((row) => row.wasRefused === wasRefused);
  }

  /** Claims rows and hands them to the exporters. It does not wait for their answers. */
  async take(claim: Claim): Promise<ClaimedRow[]> {
    if (this.rows.size === 0) this.#renewedAt = monotonicMillis();
    const rows = await this.#table.claim(claim, this.rows.keys());
    for (const row of rows) this.rows.set(row.id, row);
    void this.#send(rows).then((doubtful) => {
      if (doubtful.length > 0 && this.#doubtful.push(doubtful) === 1) void this.#searchAll();
    });
    return rows;
  }

  /** Writes the verdicts to the table, and renews the leases of the rest. Safe to repeat. */
  async settle(): Promise<void> {
    for (const verdict of new Set(this.#verdicts.values())) {
      const ids = [...this.#verdicts.keys()].filter((id) => this.#verdicts.get(id) === verdict);
      await this.#table[verdict](ids);
      for (const id of ids) {
        this.#verdicts.delete(id);
        this.rows.delete(id);
      }
    }
    const now = monotonicMillis();
    if (this.rows.size === 0 || now - this.#renewedAt < RENEW_MILLIS) return;
    await this.#table.renew(this.rows.keys());
    this.#renewedAt = now;
  }

  /** Lets other relays have the rows that have no answer yet. */
  giveUp(): void {
    for (const id of this.rows.keys())
      if (!this.#verdicts.has(id)) this.#verdicts.set(id, 'release');
  }

  /** Resolves with the rows that were in a request of which the receiver rejected some. */
  async #send(rows: ClaimedRow[], isAlone = false): Promise<ClaimedRow[]> {
    const resources = new Map<string, Resource>();
    const verdicts = await Promise.all(
      rows.map(async (row) => {
        const verdict = await this.#judge(row, resources, isAlone);
        if (verdict) this.#note(row, verdict);
        return verdict;
      }),
    );
    return rows.filter((_, index) => !verdicts[index]);
  }

  async #judge(
    row: ClaimedRow,
    resources: Map<string, Resource>,
    isAlone: boolean,
  ): Promise<Verdict | undefined> {
    const { trail, report } = this.#recorder;
    const where = `row ${row.id} of ${this.#table.name}`;
    let record: AuditRecord;
    try {
      record = recordOfRow(row.text, resources);
    } catch (error) {
      const remedy = `Upgrade this relay, or else mend or delete the row. ${RETRY}`;
      report(new AuditError('OUTBOX_ROW_UNREADABLE', `The ${where} cannot be read`, remedy, error));
      return 'refuse';
    }
    const fates = await trail.relay(record);
    const outcomes = fates.map(({ outcome }) => outcome);
    if (outcomes.every((outcome) => outcome === 'accepted')) return 'delete';
    if (outcomes.includes('unsent')) return trail.canRelay ? 'postpone' : 'release';
    const refusal = fates.find((fate) => fate.outcome === 'refused');
    if (!refusal && !isAlone) return undefined;
    const problem = `The receiver does not take the record ${record.attributes.audit.auditId} in ${where}`;
    const cause = refusal ? refusal.error : new Error('it was rejected in a partial success');
    report(new AuditError('OUTBOX_ROW_REFUSED', problem, `Mend the cause. ${RETRY}`, cause));
    return 'refuse';
  }

  #note({ id }: ClaimedRow, verdict: Verdict): void {
    this.#verdicts.set(id, verdict);
    this.isFailing = verdict === 'postpone';
    if (!this.isFailing) this.progressAt = monotonicMillis();
    this.#onChange();
  }

  async #searchAll(): Promise<void> {
    for (let group; (group = this.#doubtful[0]); this.#doubtful.shift()) await this.#search(group);
    this.#onChange();
  }

  /** OTLP does not say which records were rejected, so halves are sent until each is known. */
  async #search(rows: ClaimedRow[]): Promise<void> {
    const middle = rows.length >> 1;
    for (const half of [rows.slice(0, middle), rows.slice(middle)]) {
      const stillHeld = half.filter(({ id }) => this.rows.has(id));
      if (stillHeld.length > 0) await this.#search(await this.#send(stillHeld, half.length === 1));
    }
  }
}
