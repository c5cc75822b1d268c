import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { AuditError, type Report } from '../errors.js';
import { checkWritable } from '../io/directory.js';
import { onProcess } from '../io/process-events.js';
import {
  aDuration,
  anInteger,
  aText,
  checkOptions,
  invalidOption,
  withMethods,
} from '../options.js';
import type { AuditRecord } from '../record/types.js';
import type { SdkExporter } from '../sdk/types.js';
import { Attempts } from '../spool/attempts.js';
import { Backlog } from '../spool/backlog.js';
import { Delivery } from '../spool/delivery.js';
import { prepareDirectory, spoolDirectory } from '../spool/directory.js';
import { Flusher } from '../spool/flush.js';
import { type Readings, SpoolMetrics } from '../spool/metrics.js';
import { defaultExporter, Sender } from '../spool/sender.js';
import { SpoolWriter } from '../spool/writer.js';
import { AuditExporter, HOST, SYNC, WRITE } from './audit-exporter.js';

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

const TICK_MILLIS = 1_000;

/**
 * Writes each record to a spool on disk, and sends it from there until it is accepted. What a
 * process leaves behind is sent by the next one that uses the directory.
 */
export class DurableAuditExporter extends AuditExporter {
  readonly #report: Report = (error) => this[HOST].report(error);
  readonly #flushTimeoutMillis: number;
  readonly #shutdownTimeoutMillis: number;
  readonly #backlog: Backlog;
  readonly #writer: SpoolWriter;
  readonly #sender: Sender;
  readonly #attempts: Attempts;
  readonly #delivery: Delivery;
  readonly #flusher: Flusher;
  readonly #metrics: SpoolMetrics;
  readonly #stopWatching: () => void;
  #written = 0;
  #missed = 0;
  #failing = false;
  #writtenAtLastEnd: number | undefined;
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
    this.#sender = new Sender((options.exporter ?? defaultExporter()) as LogRecordExporter);
    const directory = usableDirectory(options.directory);
    this.#backlog = new Backlog(directory, this.#report);
    this.#writer = new SpoolWriter(this.#backlog, options.maxBytes ?? 2 ** 30, this.#report);
    this.#attempts = new Attempts(this.#backlog, this.#sender, this.#report);
    this.#delivery = new Delivery(this.#backlog, this.#attempts);
    this.#flusher = new Flusher(this.#backlog, this.#delivery, this.#attempts);
    this.#metrics = new SpoolMetrics(directory, () => this.#readings());
    this.#stopWatching = this.#watch();
  }

  [WRITE](record: AuditRecord): void {
    if (this.#written === 0) this.#metrics.register();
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
    else this.#delivery.wake();
  }

  [SYNC](): Promise<void> {
    return this.#writer.sync();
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

  #watch(): () => void {
    // The first look waits a moment, so that a processor has put its `onError` in place.
    const first = setTimeout(() => this.#tick(), 0).unref();
    const ticks = setInterval(() => this.#tick(), TICK_MILLIS).unref();
    // Deferred, so that records which other listeners log at the same moment are included.
    const stopBeforeExit = onProcess('beforeExit', () =>
      queueMicrotask(() => void this.#beforeExit()),
    );
    const stopExit = onProcess('exit', () => this.#close());
    return () => {
      clearTimeout(first);
      clearInterval(ticks);
      stopBeforeExit();
      stopExit();
    };
  }

  #tick(): void {
    this.#metrics.register();
    this.#backlog.survey({ take: true });
    this.#writer.maintain();
    this.#noticeRoom();
    if (this.#backlog.backlogBytes > 0) this.#delivery.wake();
  }

  /** Lets the processor say what was missed, even if nothing more is logged. */
  #noticeRoom(): boolean {
    if (!this.#failing || !this.#writer.hasRoom()) return false;
    this.#failing = false;
    this[HOST].recovered();
    return true;
  }

  async #flush(millis: number, patient: boolean): Promise<boolean> {
    if (this.#closed) return !this.#leftBehind;
    this.#metrics.register();
    const settled = await this.#flusher.flush(millis, { patient });
    return settled && this.#noticeRoom() ? this.#flusher.flush(millis, { patient }) : settled;
  }

  /** `beforeExit` comes again after this has run, so it runs only if there is something new. */
  async #beforeExit(): Promise<void> {
    if (this.#written === this.#writtenAtLastEnd || this.#shutdown) return;
    const written = this.#written;
    // After a failure, what was logged meanwhile has been reported too, and would fare no better.
    this.#writtenAtLastEnd = (await this.#deliverAtEnd()) ? written : this.#written;
  }

  async #deliverAtEnd(): Promise<boolean> {
    const delivered = await this.#flush(this.#shutdownTimeoutMillis, true);
    if (!delivered) this.#report(this.#undelivered('UNDELIVERED', 'before the end'));
    return delivered;
  }

  async #shutDown(): Promise<void> {
    await this.#deliverAtEnd();
    this.#close();
    await this.#sender.shutdown(this.#report);
  }

  #close(): void {
    this.#closed = true;
    this.#leftBehind = this.#backlog.backlogBytes > 0;
    this.#stopWatching();
    this.#delivery.stop();
    this.#writer.close();
  }

  #readings(): Readings {
    const { delivered, rejected, setAside } = this.#attempts.counts;
    const now = Date.now();
    return {
      written: this.#written,
      delivered,
      missed: this.#missed + rejected,
      setAside,
      backlogBytes: this.#backlog.backlogBytes,
      oldestSeconds: Math.max(0, now - (this.#backlog.oldestMillis ?? now)) / 1000,
    };
  }

  #undelivered(code: 'FLUSH_TIMEOUT' | 'UNDELIVERED', when: string): AuditError {
    return new AuditError(
      code,
      `Some audit records were not accepted ${when}`,
      `They stay in ${this.#backlog.directory}, for this process, the next one or "otel-audit drain".`,
      this.#attempts.lastError,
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
