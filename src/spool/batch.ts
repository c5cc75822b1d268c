import type { Resource } from '@opentelemetry/resources';
import type { ByteWriter } from '../io/bytes.js';
import { jsonBytes } from '../record/fit-text.js';
import type { AuditRecord } from '../record/types.js';
import { OtlpRequest } from './otlp-request.js';
import type { Segment } from './segment.js';

/** Under 512 KiB, which leaves room on the way to Kafka's 1,000,000 bytes. */
const MAX_BATCH_BYTES = 500 * 1024;
/**
 * Reading a batch blocks the event loop, and an exporter that encodes it takes twice as long again. So
 * on a slow machine, or while the code is still cold, batches are smaller.
 */
const MAX_READ_MILLIS = 6;
const RECORDS_PER_CLOCK = 16;
/** The most that OTLP/JSON adds to plain JSON: for one value, and for a record's envelope. */
const VALUE_BYTES = 33;
const RECORD_BYTES = 220;

/** A record that was read from the spool and is not yet accepted. */
export class Pending {
  readonly segment: Segment;
  offset: number;
  /** As OTLP/JSON, or a little more. */
  readonly bytes: number;
  #record: AuditRecord | (() => AuditRecord);

  /** Most records are accepted without ever being parsed, so `record` may be the way to get one. */
  constructor(
    segment: Segment,
    offset: number,
    bytes: number,
    record: AuditRecord | (() => AuditRecord),
  ) {
    this.segment = segment;
    this.offset = offset;
    this.bytes = bytes;
    this.#record = record;
  }

  get record(): AuditRecord {
    return typeof this.#record === 'function' ? (this.#record = this.#record()) : this.#record;
  }
}

/**
 * The records for one request. A record larger than a batch goes alone. Either all are encoded as
 * they are read, or all are parsed and left to the exporter.
 */
export class Batch {
  readonly records: Pending[] = [];
  readonly #readUntil = performance.now() + MAX_READ_MILLIS;
  #request: OtlpRequest | undefined;
  #bytes = 0;
  #resource: Resource | undefined;

  /** Records are encoded into `bodyBuffer`, if there is one. */
  constructor(bodyBuffer: ByteWriter | undefined) {
    this.#request = bodyBuffer && new OtlpRequest(bodyBuffer, MAX_BATCH_BYTES);
  }

  /** Adds a line to the body. Returns the bytes that it takes there, or 0 if it was not added. */
  encode(line: Buffer, resource: Resource): number {
    return this.#request && !this.#isLate() ? this.#request.add(line, resource) : 0;
  }

  /** Says whether parsed records of so many bytes fit, and counts them. The batch then has no body. */
  reserve(bytes: number, resource: Resource): boolean {
    if (this.#request && this.records.length > 0) return false;
    this.#request = undefined;
    let total = this.#bytes + bytes;
    if (resource !== this.#resource) {
      total +=
        Buffer.byteLength(JSON.stringify(resource.attributes)) + wireBytes(resource.attributes);
    }
    if ((total > MAX_BATCH_BYTES && this.records.length > 0) || this.#isLate()) return false;
    this.#bytes = total;
    this.#resource = resource;
    return true;
  }

  /** The body, if the records were encoded. To be called once, when all are read. */
  finish(): Buffer | undefined {
    return this.#request?.finish();
  }

  #isLate(): boolean {
    const { length } = this.records;
    return length > 0 && length % RECORDS_PER_CLOCK === 0 && performance.now() > this.#readUntil;
  }
}

/** At least the bytes that OTLP/JSON needs for a record beyond those of its line in the spool. */
export function wireBytesBeyondLine({ attributes, body }: AuditRecord): number {
  // The line leaves out the body, and the event name, which is a part of it.
  return RECORD_BYTES + 2 * jsonBytes(String(body)) + wireBytes(attributes);
}

/** At least the bytes that OTLP/JSON needs for a value beyond those of its plain JSON. */
function wireBytes(value: unknown): number {
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  let bytes = VALUE_BYTES + 12;
  if (Array.isArray(value)) for (const item of value) bytes += wireBytes(item);
  else for (const key in value) bytes += wireBytes((value as Record<string, unknown>)[key]);
  return bytes;
}
