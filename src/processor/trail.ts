import { randomUUID } from 'node:crypto';
import type { Resource } from '@opentelemetry/resources';
import { AuditError, isAuditError } from '../errors.js';
import { type AuditExporter, HOST, SYNC, WRITE } from '../exporters/audit-exporter.js';
import { DELIVERY, type Delivery, type Fate, isRelaying, RELAY } from '../exporters/relay.js';
import { json } from '../formats/json.js';
import { Chain, type IntegrityOptions } from '../integrity/chain.js';
import { Checkpoints } from '../integrity/checkpoints.js';
import { inBackground } from '../io/timers.js';
import type { Entry } from '../record/stamp.js';
import type { AuditRecord, CheckpointReason } from '../record/types.js';
import type { Reporter } from './reporter.js';

const OWN_ENTITY = 'audit trail';
const MAX_MISSED_RANGES = 100;
const ACCEPTED: Fate = { outcome: 'accepted' };
const UNSENT: Fate = { outcome: 'unsent' };

const write = (exporter: AuditExporter, record: AuditRecord): void => exporter[WRITE](record);

/** The sequence numbers that one exporter failed to store. */
interface Missed {
  count: number;
  ranges: { from: number; to: number }[];
}

/** What a trail needs of the part that makes records. */
interface Stamper {
  /** Makes a record that the package writes about itself. */
  stampOwn(entry: Entry): AuditRecord;
  /** The resource that a record would get now. */
  resource(): Resource;
}

/** One stream of records: numbers each, hands it to every exporter, and accounts for failures. */
export class Trail {
  readonly checkpoints: Checkpoints | undefined;
  /** One for each durable exporter. */
  readonly deliveries: readonly Delivery[];
  readonly #chain: Chain | undefined;
  readonly #exporters: readonly AuditExporter[];
  readonly #reporter: Reporter;
  readonly #stamper: Stamper;
  readonly #stream = randomUUID();
  readonly #missed = new Map<AuditExporter, Missed>();
  #number = 0;
  #announcing = false;
  #hasEnded = false;

  constructor(
    exporters: readonly AuditExporter[],
    reporter: Reporter,
    stamper: Stamper,
    integrity: IntegrityOptions | undefined,
  ) {
    this.#exporters = exporters;
    this.deliveries = exporters.filter(isRelaying).map((exporter) => exporter[DELIVERY]);
    this.#reporter = reporter;
    this.#stamper = stamper;
    if (integrity) {
      this.#chain = new Chain(integrity.privateKey);
      this.checkpoints = new Checkpoints(
        (reason) => this.#checkpoint(reason),
        integrity.heartbeatMillis ?? 60_000,
      );
    }
    for (const exporter of exporters) {
      exporter[HOST] = {
        report: reporter.reportInBackground,
        resource: stamper.resource,
        recovered: () => inBackground(() => this.#announceMissed(exporter)),
      };
    }
  }

  /** Never throws. A record that an exporter could not store goes to stderr, and is reported. */
  append(record: AuditRecord): void {
    this.checkpoints?.beforeRecord();
    this.#settle(record, this.#store(record));
    this.checkpoints?.afterRecord();
  }

  /** As `append`, and resolves once every exporter has synced the record. */
  commit(record: AuditRecord): Promise<unknown> {
    this.checkpoints?.beforeRecord();
    const failures = this.#store(record);
    // Asked for before anything else is written, so that each sync is of this record's file.
    const syncs = failures ? [] : this.#exporters.map((exporter) => exporter[SYNC]());
    this.#settle(record, failures);
    this.checkpoints?.afterRecord();
    if (failures) return Promise.reject(failures.values().next().value);
    return syncs.length === 1 ? (syncs[0] as Promise<void>) : Promise.all(syncs);
  }

  /** Whether a relayed record could still be sent. */
  get canRelay(): boolean {
    return !this.#hasEnded && !this.deliveries.some((delivery) => delivery.isClosed());
  }

  /**
   * For a record that the caller keeps safe. Durable exporters send it without their spool, and the
   * others write and sync it. Resolves with its fate at each, and never rejects.
   */
  async relay(record: AuditRecord): Promise<Fate[]> {
    if (!this.canRelay) return [UNSENT];
    this.checkpoints?.beforeRecord();
    const fates: Promise<Fate>[] = [];
    const writers: AuditExporter[] = [];
    const failures = this.#store(record, undefined, (exporter) => {
      if (isRelaying(exporter)) return void fates.push(exporter[RELAY](record));
      writers.push(exporter);
      exporter[WRITE](record);
      fates.push(
        exporter[SYNC]().then(
          () => ACCEPTED,
          () => UNSENT, // The exporter has reported it.
        ),
      );
    });
    // A spool that was passed by has not shown that it has room again.
    this.#settle(record, failures, writers);
    this.checkpoints?.afterRecord();
    return failures ? [...(await Promise.all(fates)), UNSENT] : Promise.all(fates);
  }

  /** Closes the stream. Records that are logged later are still written. */
  end(): void {
    this.#hasEnded = true;
    this.checkpoints?.end();
  }

  #checkpoint(reason: CheckpointReason): void {
    const record = this.#stamper.stampOwn({
      action: 'AuditCheckpoint',
      entity: OWN_ENTITY,
      entityId: this.#stream,
    });
    this.#settle(record, this.#store(record, reason));
  }

  #store(
    record: AuditRecord,
    checkpoint?: CheckpointReason,
    handOver = write,
  ): Map<AuditExporter, AuditError> | undefined {
    const { sequence } = record.attributes.audit;
    sequence.stream = this.#stream;
    sequence.number = ++this.#number;
    this.#chain?.link(record, checkpoint);
    let failures: Map<AuditExporter, AuditError> | undefined;
    for (const exporter of this.#exporters) {
      try {
        handOver(exporter, record);
      } catch (error) {
        (failures ??= new Map()).set(
          exporter,
          isAuditError(error) ? error : writeFailed(exporter, error),
        );
        this.#noteMissed(exporter, sequence.number);
      }
    }
    return failures;
  }

  #settle(
    record: AuditRecord,
    failures: Map<AuditExporter, AuditError> | undefined,
    tried = this.#exporters,
  ): void {
    if (failures) {
      this.#reporter.lastResort(json(record));
      for (const failure of failures.values()) this.#reporter.report(failure);
    }
    if (this.#missed.size === 0) return;
    for (const exporter of tried) {
      if (!failures?.has(exporter)) this.#announceMissed(exporter);
    }
  }

  #noteMissed(exporter: AuditExporter, number: number): void {
    const missed = this.#missed.get(exporter) ?? { count: 0, ranges: [] };
    this.#missed.set(exporter, missed);
    missed.count++;
    const last = missed.ranges.at(-1);
    if (last && (last.to === number - 1 || missed.ranges.length === MAX_MISSED_RANGES))
      last.to = number;
    else missed.ranges.push({ from: number, to: number });
  }

  /** Writes the record that says what an exporter missed. If that is missed too, the debt stays. */
  #announceMissed(exporter: AuditExporter): void {
    const missed = this.#missed.get(exporter);
    if (!missed || this.#announcing) return;
    this.#announcing = true;
    const record = this.#stamper.stampOwn({
      action: 'AuditRecordsMissed',
      entity: OWN_ENTITY,
      entityId: this.#stream,
      outcome: 'failure',
      severity: 'ERROR',
      context: { missed: { exporter: exporter.constructor.name, ...missed } },
    });
    const failures = this.#store(record);
    if (!failures?.has(exporter)) this.#missed.delete(exporter);
    this.#settle(record, failures);
    this.checkpoints?.afterRecord();
    this.#announcing = false;
  }
}

function writeFailed(exporter: AuditExporter, cause: unknown): AuditError {
  return new AuditError(
    'WRITE_FAILED',
    `${exporter.constructor.name} could not store a record, so it went to stderr`,
    'Mend the destination, and recover the record from there.',
    cause,
  );
}
