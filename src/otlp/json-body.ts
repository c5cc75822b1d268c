// An OTLP/JSON request, made straight from lines of the spool. Each record has the values that the
// stock exporter would write, without the objects that parsing and encoding would make.
import { isUtf8 } from 'node:buffer';
import { type ByteWriter, spanOf } from '../io/bytes.js';
import { bodyOf } from '../record/derived.js';
import { SEVERITY_NUMBERS } from '../record/event.js';
import type { Severity } from '../record/types.js';
import { JsonRewriter, TEXT } from './json-values.js';
import type { Packed, Sendable } from './records.js';

/** From a second after 1970 began up to 2255, which spares a closer look. */
const TIME = String.raw`(?:[1-8]\d{9}|[1-9]\d{0,8}),(?:0|[1-9]\d{0,8})`;
/** A stamped record's line up to its attributes, as spool/format.ts writes it. */
const HEAD = new RegExp(
  String.raw`^\t\{"time":\[(${TIME})\](?:,"observed":\[(${TIME})\])?` +
    String.raw`,"severity":"(${Object.keys(SEVERITY_NUMBERS).join('|')})"` +
    String.raw`,"scope":(\{"name":"${TEXT}"(?:,"version":"${TEXT}")?\})` +
    String.raw`(?:,"span":\{("traceId":"\w+","spanId":"\w+"),"traceFlags":(0|[1-9]\d*)\})?` +
    String.raw`,"attributes":(?=\{"audit":\{"auditId":"(${TEXT})","action":"(${TEXT})")`,
);
type Head = RegExpExecArray & Record<1 | 3 | 4 | 7 | 8, string>;
const END_OF_RECORD = spanOf(']}');
const END = ']}]}]}';

/** Packs lines while they fit and are sound, stamped records. The first fits at any size. */
export function packJson(lines: Sendable[], maxBytes: number, out: ByteWriter): Packed | undefined {
  out.length = 0;
  let lineCount = 0;
  let length = 0;
  let scope = '';
  try {
    for (const { bytes, resource } of lines) {
      const isNewResource = resource !== lines[lineCount - 1]?.resource;
      if (isNewResource) beginResource(resource, out);
      scope = writeRecord(bytes, isNewResource ? '' : scope, out);
      if (lineCount > 0 && out.length + END.length > maxBytes) break;
      lineCount++;
      length = out.length;
    }
  } catch {
    // That line will be parsed, which also reports any damage.
  }
  if (lineCount === 0) return undefined;
  out.length = length;
  out.text(END);
  // Given a body, the exporter only counts the records.
  return { lineCount, records: Array(lineCount), bytes: out.length, body: out.bytes };
}

function beginResource({ attributes, schemaUrl }: Sendable['resource'], out: ByteWriter): void {
  out.text(out.length > 0 ? ']}]},{' : '{"resourceLogs":[{');
  if (schemaUrl) out.text(`"schemaUrl":${JSON.stringify(schemaUrl)},`);
  out.text('"resource":{"attributes":[');
  new JsonRewriter(Buffer.from(JSON.stringify(attributes)), out).members(0);
  out.text('],"droppedAttributesCount":0},"scopeLogs":[');
}

/** Returns the record's scope. */
function writeRecord(line: Buffer, lastScope: string, out: ByteWriter): string {
  const input = new JsonRewriter(line, out);
  const head = isUtf8(line) && HEAD.exec(input.text);
  if (!head) throw new SyntaxError('Expected a stamped record');
  const [all, time, observed, severity, scope, ids, flags, auditId, action] = head as Head;
  const group =
    scope === lastScope ? ',' : `${lastScope ? ']},' : ''}{"scope":${scope},"logRecords":[`;
  const nanos = nanosOf(time);
  out.text(
    `${group}{"timeUnixNano":"${nanos}","observedTimeUnixNano":"${observed ? nanosOf(observed) : nanos}` +
      `","severityNumber":${SEVERITY_NUMBERS[severity as Severity]},"severityText":"${severity}` +
      `","body":{"stringValue":"${bodyOf({ action, auditId })}"},"eventName":"${action}` +
      `"${ids ? `,"flags":${flags},${ids}` : ''},"droppedAttributesCount":0,"attributes":[`,
    'latin1',
  );
  if (input.text.slice(input.members(all.length)) !== '}\n')
    throw new SyntaxError('Expected the end');
  out.span(END_OF_RECORD);
  return scope;
}

function nanosOf(time: string): string {
  const comma = time.indexOf(',');
  return time.slice(0, comma) + time.slice(comma + 1).padStart(9, '0');
}
