import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import type { LogRecordExporter, ReadableLogRecord } from '@opentelemetry/sdk-logs';
import { AuditError, codeOf, type Report } from '../errors.js';
import { ByteWriter } from '../io/bytes.js';
import { invalidOption } from '../options.js';
import { untraced } from '../sdk/globals.js';
import type { Pending } from './batch.js';
import { exportOnce, type Observed, takesJsonBody } from './stock-exporter.js';

/** For an exporter that never calls back. */
const ANSWER_MILLIS = 60_000;
const SHUTDOWN_MILLIS = 250;

/** HTTP statuses, then gRPC codes, that OTLP retries. */
const RETRYABLE = new Set<unknown>([429, 502, 503, 504, 1, 4, 8, 10, 11, 14, 15]);

export type Answer =
  | { accepted: true; rejected: number; reason: string | undefined }
  | { accepted: false; error: unknown; finalStatus: number | undefined; retryAfterMillis: number };

/** The stock exporter, set up by the `OTEL_EXPORTER_OTLP_*` variables. */
export function defaultExporter(): LogRecordExporter {
  const name = ['OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', 'OTEL_EXPORTER_OTLP_ENDPOINT'].find((each) =>
    process.env[each]?.trim(),
  );
  const endpoint = name && process.env[name]?.trim();
  // The stock exporter would fall back to localhost without a word.
  if (endpoint && !(/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint))) {
    throw invalidOption(
      `${name} is not an http or https URL`,
      'Set it to one, such as http://localhost:4318.',
    );
  }
  return new OTLPLogExporter();
}

/** Makes single attempts through an exporter. */
export class Sender {
  readonly #exporter: LogRecordExporter;
  readonly #inFlight = new Set<Observed>();
  /** Used again and again, since fresh memory for each body brings on full garbage collections. */
  #bodyBuffer: ByteWriter | undefined;

  constructor(exporter: LogRecordExporter) {
    this.#exporter = exporter;
  }

  /** Where to write an OTLP/JSON body for `send`, if the exporter takes one. It holds one at a time. */
  get bodyBuffer(): ByteWriter | undefined {
    return takesJsonBody(this.#exporter) ? (this.#bodyBuffer ??= new ByteWriter()) : undefined;
  }

  /** Never rejects. */
  async send(records: Pick<Pending, 'record'>[], body?: Buffer): Promise<Answer> {
    const observed: Observed = {};
    this.#inFlight.add(observed);
    try {
      await this.#export(records, body, observed);
      const { rejectedLogRecords = 0, errorMessage } = observed.partialSuccess ?? {};
      return { accepted: true, rejected: Number(rejectedLogRecords) || 0, reason: errorMessage };
    } catch (error) {
      observed.request?.destroy();
      const status = codeOf(error);
      const isFinal = typeof status === 'number' && !RETRYABLE.has(status);
      return {
        accepted: false,
        error:
          !isFinal && observed.status
            ? new Error(`HTTP ${observed.status}`, { cause: error })
            : error,
        finalStatus: isFinal ? status : undefined,
        retryAfterMillis: observed.retryAfterMillis ?? 0,
      };
    } finally {
      this.#inFlight.delete(observed);
      // A receiver may answer before it has read everything.
      if (body && !observed.request?.writableFinished) this.#bodyBuffer = undefined;
    }
  }

  /** Abandons what is in flight, and does not wait long for an exporter that cannot. */
  async shutdown(report: Report): Promise<void> {
    for (const { request } of this.#inFlight) request?.destroy();
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => (timer = setTimeout(resolve, SHUTDOWN_MILLIS)));
    try {
      await Promise.race([this.#exporter.shutdown(), late]);
    } catch (error) {
      report(
        new AuditError(
          'CALLBACK_FAILED',
          'The exporter failed to shut down',
          'No record is affected.',
          error,
        ),
      );
    } finally {
      clearTimeout(timer);
    }
  }

  #export(
    records: Pick<Pending, 'record'>[],
    body: Buffer | undefined,
    observed: Observed,
  ): Promise<void> {
    // Given a body, the exporter only counts the records.
    const given = records.map((pending) => (body ? undefined : pending.record));
    let timer: NodeJS.Timeout;
    return new Promise<void>((resolve, reject) => {
      timer = setTimeout(
        () => reject(new Error('The exporter gave no answer')),
        ANSWER_MILLIS,
      ).unref();
      untraced(() =>
        exportOnce(this.#exporter, { observed, body }, () =>
          this.#exporter.export(given as ReadableLogRecord[], ({ code, error }) =>
            code === 0 ? resolve() : reject(error ?? new Error('The exporter gave no reason')),
          ),
        ),
      );
    }).finally(() => clearTimeout(timer));
  }
}
