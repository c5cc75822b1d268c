import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { Courier } from '../delivery/courier.js';
import { joinDirectory } from '../delivery/ownership.js';
import { AuditError, type Report } from '../errors.js';
import { checkWritable } from '../io/directory.js';
import { onProcess } from '../io/process-events.js';
import { wallMillis } from '../io/wall-clock.js';
import {
  aDuration,
  anInteger,
  aText,
  checkOptions,
  invalidOption,
  withMethods,
} from '../options.js';
import { defaultExporter } from '../otlp/endpoint.js';
import { Sender } from '../otlp/sender.js';
import type { AuditRecord } from '../record/types.js';
import type { SdkExporter } from '../sdk/types.js';
import { prepareDirectory, spoolDirectory } from '../spool/directory.js';
import { SpoolWriter } from '../spool/writer.js';
import { AuditExporter, HOST, SYNC, WRITE } from './audit-exporter.js';
import { type Figure, INSTRUMENTS } from './durable-metrics.js';
import { Metrics } from './metrics.js';
import { naturalEnd } from './natural-end.js';
import { DELIVERY, type Delivery, type Fate, RELAY, type Relaying } from './relay.js';

export interface DurableAuditExporterOptions {
  /** Sends the batches. @default the stock OTLP/HTTP exporter, set by `OTEL_EXPORTER_OTLP_*` */
  exporter?: SdkExporter | undefined;
  /** The spool. Processes that send to the same place may share it. @default `AUDIT_SPOOL_DIR`, else '.otel-audit' */
  directory?: string | undefined;
  /** The most that the directory may hold. @default 1 GiB */
  maxBytes?: number | undefined;
  /** When `forceFlush()` rejects. @default 10000 */
  flushTimeoutMillis?: number | undefined;
  /** How long `shutdown()` and a natural end wait for a receiver that accepts nothing. @default 3000 */
  shutdownTimeoutMillis?: number | undefined;
}

const SILENCE_MILLIS = 30_000;

/**
 * Writes each record to a spool on disk, and sends it from there until it is accepted. What a
 * process leaves behind is sent by the next one that uses the directory.
 */
export class DurableAuditExporter extends AuditExporter implements Relaying {
  readonly [DELIVERY]: Delivery;
  readonly #report: Report = (error) => this[HOST].report(error);
  readonly #flushTimeoutMillis: number;
  readonly #shutdownTimeoutMillis: number;
  readonly #sender: Sender;
  readonly #courier: Courier;
  readonly #writer: SpoolWriter;
  readonly #metrics: Metrics<Figure>;
  readonly #cleanUps: (() => void)[];
  /** Relayed records that have no fate yet. */
  readonly #unanswered = new Set<AuditRecord>();
  /** Waits for a processor to put its `onError` in place. */
  #warning: AuditError | undefined;
  #lastResource: AuditRecord['resource'] | undefined;
  #written = 0;
  #missed = 0;
  #failing = false;
  #closed = false;
  #leftBehind = false;
  #shutdown: Promise<void> | undefined;

  constructor(options: DurableAuditExporterOptions = {}) {
    super();
    checkOptions('DurableAuditExporter', options, {
      exporter: withMethods(
        'a LogRecordExporter, such as an OTLPLogExporter',
        'export',
        'shutdown',
      ),
      directory: aText,
      maxBytes: anInteger(1024),
      flushTimeoutMillis: aDuration,
      shutdownTimeoutMillis: aDuration,
    });
    this.#flushTimeoutMillis = options.flushTimeoutMillis ?? 10_000;
    this.#shutdownTimeoutMillis = options.shutdownTimeoutMillis ?? 3_000;
    const { exporter, warning } = options.exporter
      ? { exporter: options.exporter }
      : defaultExporter();
    this.#warning = warning;
    const sender = (this.#sender = new Sender(exporter as LogRecordExporter));
    const directory = usableDirectory(options.directory);
    const report = this.#report;
    const serviceName = (): unknown =>
      (this[HOST].resource?.() ?? this.#lastResource)?.attributes['service.name'];
    const { isOurs, leave } = joinDirectory(directory, sender.destination, serviceName, report);
    this.#courier = new Courier({
      directory,
      sender,
      report,
      isOurs,
      silenceMillis: SILENCE_MILLIS,
      setAside: 'hourly',
      onTick: () => this.#tick(),
    });
    this.#writer = new SpoolWriter(
      this.#courier.spool,
      sender.destination,
      options.maxBytes ?? 2 ** 30,
    );
    this.#metrics = new Metrics(INSTRUMENTS, { 'otel_audit.spool': directory }, () =>
      this.#figures(),
    );
    this[DELIVERY] = {
      flushTimeoutMillis: this.#flushTimeoutMillis,
      shutdownTimeoutMillis: this.#shutdownTimeoutMillis,
      isClosed: () => this.#shutdown !== undefined,
      lastError: () => this.#courier.lastError,
      hurry: () => this.#courier.hurry(),
      watchSpool: () => this.#courier.watchSpool(),
    };
    this.#cleanUps = [leave, this.#listenForNaturalEnd(), onProcess('exit', () => this.#close())];
  }

  [WRITE](record: AuditRecord): void {
    if (this.#written === 0) this.#metrics.register();
    this.#lastResource = record.resource;
    try {
      this.#writer.append(record);
    } catch (error) {
      this.#missed++;
      this.#failing = true;
      throw error;
    }
    this.#written++;
    this.#failing = false;
    if (this.#closed) this.#leftBehind = true;
    else this.#courier.wake();
  }

  [SYNC](): Promise<void> {
    return this.#writer.sync();
  }

  [RELAY](record: AuditRecord): Promise<Fate> {
    this.#unanswered.add(record);
    return this.#courier.relay(record).finally(() => this.#unanswered.delete(record));
  }

  /** Resolves when every earlier record was accepted or set aside, and rejects at the deadline. */
  async forceFlush(): Promise<void> {
    if (await this.#flush(this.#flushTimeoutMillis, false)) return;
    const when = this.#closed ? 'before shutdown' : `within ${this.#flushTimeoutMillis} ms`;
    throw this.#undelivered('FLUSH_TIMEOUT', when);
  }

  /** Delivers for as long as the receiver keeps accepting. The rest waits for the next process. */
  shutdown(): Promise<void> {
    return (this.#shutdown ??= this.#shutDown());
  }

  #tick(): void {
    this.#introduce();
    this.#writer.maintain();
    this.#noticeRoom();
  }

  /** Meets the SDK and the processor, which come after the constructor. */
  #introduce(): void {
    this.#metrics.register();
    const warning = this.#warning;
    this.#warning = undefined;
    if (warning) this.#report(warning);
  }

  /** Lets the processor say what was missed, even if nothing more is logged. */
  #noticeRoom(): boolean {
    if (!this.#failing || !this.#writer.capacity.hasRoom()) return false;
    this.#failing = false;
    this[HOST].recovered();
    return true;
  }

  async #flush(millis: number, patient: boolean): Promise<boolean> {
    if (this.#closed) return !this.#leftBehind;
    this.#introduce();
    const settled = await this.#courier.flush(millis, { patient });
    return settled && !this.#closed && this.#noticeRoom()
      ? this.#courier.flush(millis, { patient })
      : settled;
  }

  /** Deferred, so that records which other listeners log at the same moment are included. */
  #listenForNaturalEnd(): () => void {
    const { counts } = this.#courier;
    const atEnd = naturalEnd({
      counts: () => ({ written: this.#written, taken: counts.delivered + counts.rejected }),
      deliver: async () => {
        const isDelivered = await this.#deliverAtEnd();
        if (!isDelivered) this.#sender.abandonUnwritten();
        return isDelivered;
      },
      reportUndelivered: () => this.#report(this.#undelivered('UNDELIVERED', 'before the end')),
    });
    return onProcess(
      'beforeExit',
      () => void Promise.resolve().then(() => this.#shutdown ?? atEnd()),
    );
  }

  async #deliverAtEnd(): Promise<boolean> {
    const delivered = await this.#flush(this.#shutdownTimeoutMillis, true);
    if (!delivered) this.#report(this.#undelivered('UNDELIVERED', 'before the end'));
    return delivered;
  }

  async #shutDown(): Promise<void> {
    await this.#deliverAtEnd();
    this.#close();
    await this.#sender.shutdown().catch((error) => {
      this.#report(
        new AuditError(
          'CALLBACK_FAILED',
          'The exporter failed to shut down',
          'No record is affected.',
          error,
        ),
      );
    });
  }

  /** They have their numbers, and would show as missing between the records that were spooled. */
  #spoolUnanswered(): void {
    const keyed = [...this.#unanswered].map(
      (record) => [JSON.stringify(record.resource.attributes), record] as const,
    );
    // Each change of resource starts a file.
    const resources = new Map(keyed.map(([key, record]) => [key, record.resource]));
    try {
      for (const [key, record] of keyed.sort(([a], [b]) => Number(a > b) - Number(a < b)))
        this.#writer.append({ ...record, resource: resources.get(key) ?? record.resource });
    } catch (error) {
      const problem = 'Relayed records could not be spooled, so their numbers will show as missing';
      this.#report(new AuditError('UNDELIVERED', problem, 'They stay in the outbox.', error));
    }
  }

  #close(): void {
    if (this.#written > 0) this.#spoolUnanswered();
    this.#closed = true;
    this.#leftBehind = this.#courier.spool.backlogBytes > 0;
    for (const cleanUp of this.#cleanUps) cleanUp();
    this.#metrics.stop();
    this.#writer.close();
    this.#courier.close();
  }

  #figures(): Record<Figure, number> {
    const { delivered, rejected, setAside } = this.#courier.counts;
    const { backlogBytes, oldestMillis } = this.#courier.spool;
    return {
      written: this.#written,
      delivered,
      missed: this.#missed + rejected,
      setAside,
      backlogBytes,
      oldestSeconds: Math.max(0, wallMillis() - oldestMillis) / 1000,
    };
  }

  #undelivered(code: 'FLUSH_TIMEOUT' | 'UNDELIVERED', when: string): AuditError {
    return new AuditError(
      code,
      `Some audit records were not accepted ${when}`,
      `They stay in ${this.#courier.spool.directory}, for this process, the next one or "otel-audit drain".`,
      this.#courier.lastError,
    );
  }
}

function usableDirectory(given: string | undefined): string {
  const directory = spoolDirectory(given);
  try {
    prepareDirectory(directory);
    checkWritable(directory);
    return directory;
  } catch (error) {
    throw invalidOption(
      `The spool directory ${directory} is not writable`,
      'Set option "directory" of DurableAuditExporter, or AUDIT_SPOOL_DIR, to a folder that this user can write.',
      error,
    );
  }
}
