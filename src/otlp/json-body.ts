import { isUtf8 } from 'node:buffer';
import type { Resource } from '@opentelemetry/resources';
import { NINE } from '../io/byte-codes.js';
import { type ByteWriter, type Span, spanOf, textOf, viewOf } from '../io/bytes.js';
import { endOfDigits, endOfNumber, endOfText } from '../io/json-scalars.js';
import { JsonScanner } from '../io/json-scanner.js';
import { BODY_AFTER_ACTION } from '../record/derived.js';
import { SEVERITY_NUMBERS } from '../record/event.js';
import { writeKeyValues } from './json-values.js';

const spansOf = <Name extends string>(texts: Record<Name, string>): Record<Name, Span> =>
  Object.fromEntries(
    Object.entries<string>(texts).map(([name, text]) => [name, spanOf(text)]),
  ) as Record<Name, Span>;

/** The fixed text of a line, as `recordLine` writes it. */
const LINE = spansOf({
  time: '\t{"time":[',
  comma: ',',
  zero: '0',
  observed: '],"observed":[',
  scope: '{"name":"',
  version: '","version":"',
  endOfScope: '"}',
  traceId: ',"span":{"traceId":"',
  spanId: '","spanId":"',
  flags: '","traceFlags":',
  endOfSpan: '}',
  attributes: ',"attributes":',
  auditId: '{"audit":{"auditId":"',
  action: '","action":"',
  end: '}\n',
});

const OTLP = spansOf({
  time: '{"timeUnixNano":"',
  observed: '","observedTimeUnixNano":"',
  zeros: '000000000',
  bodyAfterAction: BODY_AFTER_ACTION,
  endOfBody: ')"},"eventName":"',
  attributes: '","attributes":',
  dropped: ',"droppedAttributesCount":0',
  flags: ',"flags":',
  traceId: ',"traceId":"',
  spanId: '","spanId":"',
  endWithSpan: '"}',
  end: '}',
  comma: ',',
});

const SEVERITIES = Object.entries(SEVERITY_NUMBERS).map(([text, number]) =>
  spansOf({
    line: `],"severity":"${text}","scope":`,
    otlp: `","severityNumber":${number},"severityText":"${text}","body":{"stringValue":"`,
  }),
);
const END_OF_REQUEST = ']}]}]}';

type Time = [seconds: Span, nanos: Span];

/**
 * The body of an OTLP/JSON request, made straight from lines of the spool. Each record has the values
 * that the stock exporter would write, without the objects that parsing and encoding would make.
 */
export class JsonBody {
  readonly #out: ByteWriter;
  readonly #maxBytes: number;
  /** Those of the last record. */
  #resource: Resource | undefined;
  #scope: Span | undefined;

  constructor(out: ByteWriter, maxBytes: number) {
    this.#maxBytes = maxBytes - END_OF_REQUEST.length;
    this.#out = out;
    out.length = 0;
  }

  /**
   * Says whether the line was added: not if it does not fit, or is anything but a sound,
   * stamped record in the usual spelling. The first record fits at any size.
   */
  add(line: Buffer, resource: Resource): boolean {
    const out = this.#out;
    const before = out.length;
    const input = new JsonScanner(viewOf(line), line.length);
    const scope = isUtf8(line) && this.#write(input, resource);
    if (!scope || !input.isAtEnd || (before > 0 && out.length > this.#maxBytes)) {
      out.length = before;
      return false;
    }
    this.#resource = resource;
    // A copy, since the line's memory is used again.
    if (scope !== this.#scope) this.#scope = spanOf(textOf(scope));
    return true;
  }

  /** To be called once, after at least one record. */
  finish(): Buffer {
    this.#out.text(END_OF_REQUEST);
    return this.#out.bytes;
  }

  /** Returns the record's scope. */
  #write(input: JsonScanner, resource: Resource): Span | undefined {
    const out = this.#out;
    input.expect(LINE.time);
    const time = takeTime(input);
    const observed = input.skip(LINE.observed) ? takeTime(input) : time;
    const severity = SEVERITIES.find(({ line }) => input.skip(line));
    const last = this.#scope;
    const scope = last && input.skip(last) ? last : takeScope(input);
    const trace = input.skip(LINE.traceId) && takeTrace(input);
    input.expect(LINE.attributes);
    const attributesAt = input.at;
    input.expect(LINE.auditId);
    const auditId = input.take(endOfText);
    input.expect(LINE.action);
    const action = input.take(endOfText);
    if (input.failed || !severity || !this.#beginRecord(resource, scope)) return undefined;

    out.span(OTLP.time);
    writeTime(time, out);
    out.span(OTLP.observed);
    writeTime(observed, out);
    for (const span of [severity.otlp, action, OTLP.bodyAfterAction, auditId]) out.span(span);
    out.span(OTLP.endOfBody);
    out.span(action);
    out.span(OTLP.attributes);
    input.at = attributesAt;
    writeKeyValues(input, out);
    input.expect(LINE.end);
    out.span(OTLP.dropped);
    for (const span of trace || [OTLP.end]) out.span(span);
    return scope;
  }

  /** Opens a new group where the resource or the scope changes. Says whether it could. */
  #beginRecord(resource: Resource, scope: Span): boolean {
    const out = this.#out;
    const last = this.#scope;
    if (resource !== this.#resource) {
      const bytes = Buffer.from(JSON.stringify(resource.attributes));
      const attributes = new JsonScanner(viewOf(bytes), bytes.length);
      const { schemaUrl } = resource;
      out.text(last ? ']}]},{' : '{"resourceLogs":[{');
      if (schemaUrl) out.text(`"schemaUrl":${JSON.stringify(schemaUrl)},`);
      out.text('"resource":{"attributes":');
      writeKeyValues(attributes, out);
      if (!attributes.isAtEnd) return false;
      out.text(',"droppedAttributesCount":0},"scopeLogs":[{"scope":');
    } else if (scope === last) {
      out.span(OTLP.comma);
      return true;
    } else out.text(']},{"scope":');
    out.span(scope);
    out.text(',"logRecords":[');
    return true;
  }
}

/** Only from a second after 1970 began, and up to 2255, which spares a closer look. */
function takeTime(input: JsonScanner): Time {
  const seconds = input.take(endOfDigits);
  input.expect(LINE.comma);
  const nanos = input.skip(LINE.zero) ? LINE.zero : input.take(endOfDigits);
  const digits = seconds.end - seconds.start;
  const isLate = digits > 10 || (digits === 10 && input.view.getUint8(seconds.start) === NINE);
  if (isLate || nanos.end - nanos.start > 9) input.fail();
  return [seconds, nanos];
}

function writeTime([seconds, nanos]: Time, out: ByteWriter): void {
  out.span(seconds);
  out.copy(OTLP.zeros.view, nanos.end - nanos.start, OTLP.zeros.end);
  out.span(nanos);
}

/** It is spelt the same in OTLP. */
function takeScope(input: JsonScanner): Span {
  const start = input.at;
  input.expect(LINE.scope);
  input.take(endOfText);
  if (input.skip(LINE.version)) input.take(endOfText);
  input.expect(LINE.endOfScope);
  return { view: input.view, start, end: input.at };
}

/** Returns the end of an OTLP record that has this trace. */
function takeTrace(input: JsonScanner): Span[] {
  const traceId = input.take(endOfText);
  input.expect(LINE.spanId);
  const spanId = input.take(endOfText);
  input.expect(LINE.flags);
  const flags = input.take(endOfNumber);
  input.expect(LINE.endOfSpan);
  return [OTLP.flags, flags, OTLP.traceId, traceId, OTLP.spanId, spanId, OTLP.endWithSpan];
}
