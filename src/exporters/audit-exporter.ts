import type { LogRecordExporter, ReadableLogRecord } from '@opentelemetry/sdk-logs';
import type { Report } from '../errors.js';
import { UnstampedCopier } from '../record/unstamped.js';
import type { AuditRecord } from '../record/types.js';
import { Reporter } from '../processor/reporter.js';

// Symbols keep these out of the public API. They are registered ones, so that an exporter loaded by
// `require` works with a processor loaded by `import`.
export const WRITE: unique symbol = Symbol.for('otel-audit.write');
export const SYNC: unique symbol = Symbol.for('otel-audit.sync');
export const HOST: unique symbol = Symbol.for('otel-audit.host');

/** What an exporter can tell the processor that it serves. */
export interface ExporterHost {
  report: Report;
  /** Says that writing should work again after it failed. */
  recovered(): void;
  /** The resource that a record logged at this moment would get. */
  resource?(): AuditRecord['resource'];
}

/** An exporter that has stored a record by the time the call returns. */
export abstract class AuditExporter implements LogRecordExporter {
  /** A processor puts itself here. */
  [HOST]: ExporterHost = { report: new Reporter().report, recovered: () => {} };
  #copier: UnstampedCopier | undefined;

  /** Stores the record so that it survives the death of the process, or throws. */
  abstract [WRITE](record: AuditRecord): void;

  /** Resolves when the record just written would survive a power loss too. */
  abstract [SYNC](): Promise<void>;

  abstract forceFlush(): Promise<void>;

  abstract shutdown(): Promise<void>;

  /** For use behind another processor. Records are masked and bounded, but not stamped. */
  export(records: ReadableLogRecord[], done: Parameters<LogRecordExporter['export']>[1]): void {
    this.#copier ??= new UnstampedCopier();
    let error: Error | undefined;
    for (const record of records) {
      try {
        this[WRITE](this.#copier.copy(record));
      } catch (thrown) {
        error ??= thrown as Error;
      }
    }
    done(error ? { code: 1, error } : { code: 0 });
  }
}

export function isAuditExporter(value: unknown): value is AuditExporter {
  return typeof (value as Partial<AuditExporter> | undefined)?.[WRITE] === 'function';
}
