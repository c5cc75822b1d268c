import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { ByteWriter } from '../io/bytes.js';
import { after, cancel, type Timer } from '../io/timers.js';
import { untraced } from '../sdk/globals.js';
import { type Answer, answerOfFailure, answerOfSuccess } from './answer.js';
import { destinationOf } from './endpoint.js';
import { type Done, ExporterDriver, type Observed } from './exporter-driver.js';
import { packJson } from './json-body.js';
import { type Packed, packRecords, type Sendable } from './records.js';

/** For an exporter that never calls back. */
const ANSWER_MILLIS = 60_000;
const SHUTDOWN_MILLIS = 250;
const BODY_BYTES = 512 * 1024;
const MAX_SPARES = 8;

/** Makes single attempts through an exporter. */
export class Sender {
  /** Where it sends, without credentials, if that can be told. */
  readonly destination: string | undefined;
  /** How many requests it may have in flight. */
  readonly concurrency: number;
  readonly #driver: ExporterDriver;
  /** Not a Set, which would hold on to its former members until a full garbage collection. */
  readonly #inFlight: Observed[] = [];
  /** Used again and again, since fresh memory for each body brings on full garbage collections. */
  readonly #spareBodies: ByteWriter[] = [];

  constructor(exporter: LogRecordExporter) {
    this.#driver = new ExporterDriver(exporter);
    this.destination = destinationOf(this.#driver.endpoint);
    this.concurrency = this.#driver.concurrency;
  }

  /** Sends the first lines, as many as fit and at least one. If they hold no record, there is no reply. */
  send(lines: Sendable[], maxBytes: number): Packed & { reply?: Promise<Answer> } {
    const spares = this.#spareBodies;
    const memory = this.#driver.takesJsonBody && (spares.pop() ?? new ByteWriter(BODY_BYTES));
    const packed = (memory && packJson(lines, maxBytes, memory)) || packRecords(lines, maxBytes);
    if (packed.records.length === 0) return packed;
    const onWritten = (): void => {
      if (memory && packed.bytes < BODY_BYTES && spares.length < MAX_SPARES) spares.push(memory);
    };
    const observed = { endpoint: this.#driver.endpoint, onWritten };
    return { ...packed, reply: this.#export(packed, observed) };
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
    const done = (async () => this.#driver.exporter.shutdown())();
    await Promise.race([done, late]).finally(() => cancel(timer));
    this.#spareBodies.length = 0;
  }

  async #export(packed: Packed, observed: Observed): Promise<Answer> {
    let timer: Timer | undefined;
    this.#inFlight.push(observed);
    try {
      await new Promise<void>((resolve, reject) => {
        timer = after(ANSWER_MILLIS, () => reject(new Error('The exporter gave no answer')));
        const done: Done = ({ code, error }) =>
          code === 0 ? resolve() : reject(error ?? new Error('The exporter gave no reason'));
        untraced(() => this.#driver.export(packed, observed, done));
      });
      return answerOfSuccess(observed);
    } catch (error) {
      observed.request?.destroy();
      return answerOfFailure(error, observed);
    } finally {
      cancel(timer);
      this.#inFlight.splice(this.#inFlight.indexOf(observed), 1);
    }
  }
}
