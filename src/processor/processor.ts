import type { Context } from '@opentelemetry/api';
import type { LogRecordProcessor, ReadableLogRecord } from '@opentelemetry/sdk-logs';
import { AuditError } from '../errors.js';
import type { AuditExporter } from '../exporters/audit-exporter.js';
import { DurableAuditExporter } from '../exporters/durable.js';
import type { SdkRecord } from '../sdk/types.js';
import { type AuditLogger, createLogger } from './logger.js';
import { invalidOption } from '../options.js';
import { type AuditLogRecordProcessorOptions, checkProcessorOptions } from './options.js';
import { entryOf, isMarked, maskInPlace, stampInPlace } from '../record/adopt.js';
import type { AnyActions } from '../record/types.js';
import { Recorder } from './recorder.js';

type EmittedRecord = Parameters<LogRecordProcessor['onEmit']>[0];
type FlushOptions = Parameters<LogRecordProcessor['forceFlush']>[0];

/**
 * Stamps audit records and stores them before the call returns. Add it to the SDK's set-up, or use
 * it with no SDK at all.
 *
 * @example
 * const processor = new AuditLogRecordProcessor();
 * new NodeSDK({ serviceName: 'billing', logRecordProcessors: [processor] }).start();
 * processor.getLogger('invoices').log({ action: 'InvoiceVoided', entity: 'invoice' });
 */
export class AuditLogRecordProcessor implements LogRecordProcessor {
  readonly #exporters: readonly AuditExporter[];
  readonly #next: LogRecordProcessor | undefined;
  readonly #match: (record: ReadableLogRecord) => boolean;
  readonly #recorder: Recorder;
  #shutdown: Promise<void> | undefined;

  constructor(options: AuditLogRecordProcessorOptions = {}) {
    checkProcessorOptions(options);
    this.#exporters = [...new Set(options.exporters ?? [new DurableAuditExporter()])];
    this.#next = options.next as LogRecordProcessor | undefined;
    this.#match = options.match ?? isMarked;
    this.#recorder = new Recorder(options, this.#exporters);
  }

  /** The logger feeds this processor directly, so none of the SDK's filters or limits applies. */
  getLogger<Catalogue = AnyActions>(name: string, version?: string): AuditLogger<Catalogue> {
    if (typeof name !== 'string' || !['string', 'undefined'].includes(typeof version)) {
      throw invalidOption(
        "A logger's name and version must be strings",
        "Call getLogger('invoices'), say.",
      );
    }
    const scope = { name: name.toWellFormed(), version: version?.toWellFormed() };
    return createLogger(this.#recorder, scope) as unknown as AuditLogger<Catalogue>;
  }

  /** Called by the SDK. Adopts a record that `match` accepts, and passes any other to `next`. */
  onEmit(record: SdkRecord, context?: Context): void;
  onEmit(record: EmittedRecord, context?: Context): void {
    try {
      this.#recorder.resources.offer(record.resource);
      if (this.#isAuditRecord(record)) this.#adopt(record);
      else this.#next?.onEmit(record, context);
    } catch (error) {
      // The SDK would pass the throw to the application and skip the later processors.
      this.#reportCallback(
        'A log record could not be processed',
        'Check the "next" processor.',
        error,
      );
    }
  }

  /** Resolves when every earlier record was accepted, and rejects at an exporter's deadline. */
  forceFlush(options?: FlushOptions): Promise<void> {
    this.#recorder.trail.checkpoints?.flush();
    return this.#forAll((part) => part.forceFlush(options));
  }

  /** Delivers what it can. Records that are left, or logged later, wait for the next process. */
  shutdown(): Promise<void> {
    this.#recorder.trail.end();
    return (this.#shutdown ??= this.#forAll((part) => part.shutdown()));
  }

  #isAuditRecord(record: ReadableLogRecord): boolean {
    try {
      return this.#match(record);
    } catch (error) {
      this.#reportCallback(
        'Option "match" threw',
        'The default markers decided. Make it safe for any record.',
        error,
      );
      return isMarked(record);
    }
  }

  #adopt(emitted: EmittedRecord): void {
    const { name, version } = emitted.instrumentationScope;
    const entry = this.#recorder.inherit(entryOf(emitted));
    const record = this.#recorder.record(entry, { name, version }, emitted.spanContext);
    if (!record) return maskInPlace(emitted, this.#recorder.policy);
    if (emitted.droppedAttributesCount > 0) record.attributes.audit.truncated = true;
    this.#recorder.trail.append(record);
    stampInPlace(emitted, record);
  }

  /** Waits for all, so that one part's failure does not cut another's work short. */
  async #forAll(call: (part: AuditExporter | LogRecordProcessor) => Promise<void>): Promise<void> {
    const parts = this.#next ? [...this.#exporters, this.#next] : this.#exporters;
    const results = await Promise.allSettled(parts.map(async (part) => call(part)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  #reportCallback(problem: string, remedy: string, cause: unknown): void {
    this.#recorder.report(new AuditError('CALLBACK_FAILED', problem, remedy, cause));
  }
}
