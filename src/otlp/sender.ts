import type { Resource } from '@opentelemetry/resources';
import type { LogRecordExporter, ReadableLogRecord } from '@opentelemetry/sdk-logs';
import { ByteWriter } from '../io/bytes.js';
import { after, cancel, type Timer } from '../io/timers.js';
import { jsonBytes } from '../record/fit-text.js';
import type { AuditRecord } from '../record/types.js';
import { untraced } from '../sdk/globals.js';
import { type Answer, answerOfFailure, answerOfSuccess } from './answer.js';
import { destinationOf } from './endpoint.js';
import { JsonBody } from './json-body.js';
import { endpointOf, type Observed, StockExporter } from './stock-exporter.js';

/** For an exporter that never calls back. */
const ANSWER_MILLIS = 60_000;
const SHUTDOWN_MILLIS = 250;
const BODY_BYTES = 512 * 1024;
const MAX_SPARE_BODIES = 8;
/** The most that OTLP/JSON adds to plain JSON: for one value, and for a record's envelope. */
const VALUE_BYTES = 33;
const RECORD_BYTES = 220;
const NOTHING_SENT: Answer = { accepted: true, rejected: 0, warning: undefined };

/** A line in the spool's format. */
export interface Sendable {
  readonly size: number;
  readonly bytes: Buffer;
  readonly resource: Resource;
  records(): AuditRecord[];
}

export interface Request {
  /** How many of the lines that were offered it holds: at least one. */
  lineCount: number;
  /** With none, nothing goes over the wire. */
  recordCount: number;
  /** As OTLP/JSON, or a little more. */
  bytes: number;
  /** Never rejects. */
  answer: Promise<Answer>;
}

/** Makes single attempts through an exporter. */
export class Sender {
  /** Where it sends, without credentials, if that can be told. */
  readonly destination: string | undefined;
  /** How many requests it may have in flight. */
  readonly concurrency: number;
  readonly #exporter: LogRecordExporter;
  readonly #stock: StockExporter | undefined;
  readonly #endpoint: string | undefined;
  /** Not a Set, which would hold on to its former members until a full garbage collection. */
  readonly #inFlight: Observed[] = [];
  /** Used again and again, since fresh memory for each body brings on full garbage collections. */
  readonly #spareBodies: ByteWriter[] = [];

  constructor(exporter: LogRecordExporter) {
    this.#exporter = exporter;
    this.#stock = StockExporter.recognise(exporter);
    this.#endpoint = endpointOf(exporter);
    this.destination = destinationOf(this.#endpoint);
    this.concurrency = this.#stock?.concurrency ?? 1;
  }

  /** Sends the first lines, as many as fit `maxBytes`. A larger one goes alone. */
  send(lines: readonly Sendable[], maxBytes: number): Request {
    return (
      (this.#stock?.takesJsonBody && this.#sendBytes(lines, maxBytes)) ||
      this.#sendRecords(lines, maxBytes)
    );
  }

  /** Gives up the requests that are still connecting or writing, since those hold the process. */
  abandonUnwritten(): void {
    for (const { request } of this.#inFlight) if (!request?.writableFinished) request?.destroy();
  }

  /** Abandons what is in flight, and does not wait long for an exporter that cannot. */
  async shutdown(): Promise<void> {
    for (const { request } of this.#inFlight) request?.destroy();
    let timer: Timer | undefined;
    const late = new Promise<void>((resolve) => (timer = after(SHUTDOWN_MILLIS, resolve).ref()));
    await Promise.race([(async () => this.#exporter.shutdown())(), late]).finally(() =>
      cancel(timer),
    );
    this.#spareBodies.length = 0;
  }

  /** Turns lines into a body without parsing them. Nothing if the first is not spelt as usual. */
  #sendBytes(lines: readonly Sendable[], maxBytes: number): Request | undefined {
    const memory = this.#spareBodies.pop() ?? new ByteWriter(BODY_BYTES);
    const json = new JsonBody(memory, maxBytes);
    let count = 0;
    for (let line; (line = lines[count]) && json.add(line.bytes, line.resource);) count++;
    if (count === 0) return void this.#spareBodies.push(memory);
    const body = json.finish();
    const onWritten = (): void => {
      if (body.length < BODY_BYTES && this.#spareBodies.length < MAX_SPARE_BODIES)
        this.#spareBodies.push(memory);
    };
    // Given a body, the exporter only counts the records.
    const answer = this.#export(Array.from({ length: count }), { onWritten }, body);
    return { lineCount: count, recordCount: count, bytes: body.length, answer };
  }

  #sendRecords(lines: readonly Sendable[], maxBytes: number): Request {
    const records: AuditRecord[] = [];
    let [lineCount, bytes] = [0, 0];
    for (const line of lines) {
      const last = records.at(-1);
      const more = line.records();
      let total = more.reduce((sum, record) => sum + bytesBeyondLine(record), bytes + line.size);
      const { attributes } = line.resource;
      if (line.resource !== last?.resource)
        total += Buffer.byteLength(JSON.stringify(attributes)) + bytesBeyondJson(attributes);
      if (total > maxBytes && last) break;
      records.push(...more.map((record) => withScopeOf(last, record)));
      [lineCount, bytes] = [lineCount + 1, total];
    }
    const answer = records.length > 0 ? this.#export(records, {}) : Promise.resolve(NOTHING_SENT);
    return { lineCount, recordCount: records.length, bytes, answer };
  }

  async #export(records: unknown[], observed: Observed, body?: Buffer): Promise<Answer> {
    let timer: Timer | undefined;
    this.#inFlight.push(observed);
    try {
      await new Promise<void>((resolve, reject) => {
        timer = after(ANSWER_MILLIS, () => reject(new Error('The exporter gave no answer')));
        const callExport = (): void =>
          this.#exporter.export(records as ReadableLogRecord[], ({ code, error }) =>
            code === 0 ? resolve() : reject(error ?? new Error('The exporter gave no reason')),
          );
        untraced(() =>
          this.#stock ? this.#stock.exportOnce(observed, body, callExport) : callExport(),
        );
      });
      return answerOfSuccess(observed, this.#endpoint);
    } catch (error) {
      observed.request?.destroy();
      return answerOfFailure(error, observed, this.#endpoint);
    } finally {
      cancel(timer);
      this.#inFlight.splice(this.#inFlight.indexOf(observed), 1);
    }
  }
}

/** The stock exporters group records by the identity of their scope. */
function withScopeOf(last: AuditRecord | undefined, record: AuditRecord): AuditRecord {
  const [known, own] = [last?.instrumentationScope, record.instrumentationScope];
  const isSame = known && known.name === own.name && known.version === own.version;
  return isSame ? Object.assign(record, { instrumentationScope: known }) : record;
}

/** The line leaves out the body, and the event name, which is a part of it. */
function bytesBeyondLine({ attributes, body }: AuditRecord): number {
  const ofBody = typeof body === 'string' ? 2 * jsonBytes(body) : bytesBeyondJson(body);
  return RECORD_BYTES + ofBody + bytesBeyondJson(attributes);
}

/** At least the bytes that OTLP/JSON needs for a value beyond those of its plain JSON. */
function bytesBeyondJson(value: unknown): number {
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  let bytes = VALUE_BYTES + 12;
  if (Array.isArray(value)) for (const item of value) bytes += bytesBeyondJson(item);
  else for (const key in value) bytes += bytesBeyondJson((value as Record<string, unknown>)[key]);
  return bytes;
}
