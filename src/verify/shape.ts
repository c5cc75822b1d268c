import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { SERVICE_KEYS, SignedForm } from '../integrity/signed-form.js';
import { ByteWriter, type Span, spanOf, textOf } from '../io/bytes.js';
import { hasRepeatedKeys } from '../io/json-text.js';
import { type Part, PatternTree } from './pattern-tree.js';
import { type ExportedRecord, fromOtlpRecord, recordsIn } from './records.js';
import { coveredContent, type Inspected, inspectRecord } from './sighting.js';

export const OTLP_RECORD = '{"timeUnixNano":';

const ZERO = 48;
const SCALAR = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;
/** Matching may take a level of the stack for each. */
const MAX_SLOTS = 500;
/** While a shape is learnt, this plus `n` stands in for the value of slot `n`. */
const STAND_IN_BASE = 987_654_321_000_000;
const STAND_IN = /(987654321\d{6})/;
/** In place of a slot: the service's identity, where it is not in the record's own text. */
const SERVICE = MAX_SLOTS;
const NO_SLOT = -1;

/** What a shape needs of the resource that stands beside an OTLP record. */
export interface Service {
  name: Span;
  /** The members of the list in the canonical form. */
  canonical: Span;
}

export function serviceOf(resource: Record<string, unknown>): Service | undefined {
  const values = SERVICE_KEYS.map((key) => resource[key] ?? null);
  if (values.some((value) => value !== null && typeof value !== 'string')) return undefined;
  return {
    name: spanOf(String(values[0])),
    canonical: spanOf(JSON.stringify(values).slice(1, -1)),
  };
}

const form = new ByteWriter();

/**
 * The records that differ only in their scalar values. These are copied from a record's bytes into a
 * ready-made canonical form, so nothing is parsed or sorted. That form comes from the general code.
 */
export class Shape {
  readonly pattern: Part[];
  /** The canonical form: its fixed text, the places where it is cut, and the slot that goes in each. */
  readonly #fixed: Span;
  readonly #cuts: number[];
  readonly #slots: number[];
  readonly #added: string[];
  readonly #slotOf: Record<
    'stream' | 'number' | 'previousHash' | 'auditId' | 'time' | 'service',
    number
  >;

  /** Returns nothing for a record that needs the general code's judgement, or throws. */
  static learn(text: string): Shape | undefined {
    const real = decode(text, {});
    const expected = real && inspectRecord(real, new Map());
    if (!real || expected?.sighting.kind !== 'record' || STAND_IN.test(text)) return undefined;
    // With `\u` escapes, one value has several spellings, and could not be held fixed by its text.
    if (/\\[u/]/.test(text)) return undefined;
    const { pattern, probe } = abstract(text, real);
    if (pattern.length > MAX_SLOTS) return undefined;
    const resource = { 'service.name': STAND_IN_BASE + SERVICE };
    const shape = new Shape(pattern, decode(probe, resource) as ExportedRecord, expected.added);
    const found = shape.#tryOn(spanOf(text));
    return found && isDeepStrictEqual(decoded(found), decoded(expected)) ? shape : undefined;
  }

  private constructor(pattern: Part[], probe: ExportedRecord, added: string[]) {
    const slotOf = (standIn: unknown): number =>
      Number(standIn) >= STAND_IN_BASE ? (Number(standIn) - STAND_IN_BASE) | 0 : NO_SLOT;
    const parts = String(new SignedForm().bytesOf(coveredContent(probe, added)))
      .replace(`${STAND_IN_BASE + SERVICE},null,null`, String(STAND_IN_BASE + SERVICE))
      .split(STAND_IN);
    const { auditId, sequence } = probe.attributes.audit as {
      auditId: unknown;
      sequence: Record<string, unknown>;
    };
    const pieces = parts.filter((_, at) => at % 2 === 0);
    let length = 0;
    this.#fixed = spanOf(pieces.join(''));
    this.#cuts = pieces.map((piece) => (length += Buffer.byteLength(piece)));
    this.#slots = parts.filter((_, at) => at % 2 === 1).map(slotOf);
    this.#added = added;
    this.#slotOf = {
      stream: slotOf(sequence.stream),
      number: slotOf(sequence.number),
      previousHash: slotOf(sequence.previousHash),
      auditId: slotOf(auditId),
      time: slotOf(probe.time),
      service: slotOf(probe.resource['service.name']),
    };
    // What is read off the bytes as they stand must have no escapes.
    const read = Object.values(this.#slotOf);
    this.pattern = pattern.map((part, slot) =>
      part.slot === 'text' && read.includes(slot) ? { ...part, slot: 'plainText' } : part,
    );
  }

  /** As `inspectRecord`, for a record that matched the pattern within these `bounds`. */
  inspect(view: DataView, bounds: number[], service?: Service): Inspected | undefined {
    const slotOf = this.#slotOf;
    const number = integerIn(view, bounds, slotOf.number, 0);
    const stream = textIn(view, bounds, slotOf.stream);
    const auditId = textIn(view, bounds, slotOf.auditId);
    const name = service?.name ?? textIn(view, bounds, slotOf.service);
    const previousHash = textIn(view, bounds, slotOf.previousHash);
    if (!Number.isSafeInteger(number) || number < 1 || !stream || !auditId || !name)
      return undefined;
    const millis = integerIn(view, bounds, slotOf.time, 6);
    const digest = this.#hash(view, bounds, service);
    return {
      stream,
      service: name,
      added: this.#added,
      sighting: { number, millis, auditId, digest, previousHash, kind: 'record' },
    };
  }

  #hash(view: DataView, bounds: number[], service: Service | undefined): string {
    const slots = this.#slots;
    const fixed = this.#fixed;
    let from = 0;
    form.length = 0;
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index] as number;
      form.copy(fixed.view, from, (from = this.#cuts[index] as number));
      if (slot === SERVICE) form.span((service as Service).canonical);
      else form.copy(view, bounds[2 * slot] as number, bounds[2 * slot + 1] as number);
    }
    form.copy(fixed.view, from, fixed.end);
    return hash('sha256', form.bytes, 'binary');
  }

  #tryOn({ view, start, end }: Span): Inspected | undefined {
    const tree = new PatternTree<Shape>();
    tree.add(this.pattern, this);
    const match = tree.match(view, start, end);
    const service = this.#slotOf.service === SERVICE ? serviceOf({}) : undefined;
    return match && this.inspect(view, match.bounds, service);
  }
}

function textIn(view: DataView, bounds: number[], slot: number): Span | undefined {
  if (slot === NO_SLOT) return undefined;
  return { view, start: bounds[2 * slot] as number, end: bounds[2 * slot + 1] as number };
}

/** A slot's digits without the last few, or NaN if it holds anything else. */
function integerIn(view: DataView, bounds: number[], slot: number, dropped: number): number {
  let value = 0;
  for (let at = bounds[2 * slot] as number; at < (bounds[2 * slot + 1] as number) - dropped; at++) {
    const digit = view.getUint8(at) - ZERO;
    value = digit >= 0 && digit <= 9 ? 10 * value + digit : NaN;
  }
  return value;
}

function decoded({ stream, service, added, sighting }: Inspected): object {
  const { auditId, previousHash, ...rest } = sighting;
  const spans = [stream, service, auditId, previousHash];
  return { ...rest, added, texts: spans.map((span) => span && textOf(span)) };
}

function decode(text: string, resource: ExportedRecord['resource']): ExportedRecord | undefined {
  const value = JSON.parse(text);
  if (hasRepeatedKeys(text, value) || 'resourceLogs' in value) return undefined;
  return text.startsWith(OTLP_RECORD) ? fromOtlpRecord(value, resource) : recordsIn(value, text)[0];
}

/** The pattern for a record's text, and the text with a stand-in for each value that may vary. */
function abstract(text: string, record: ExportedRecord): { pattern: Part[]; probe: string } {
  const { sequence } = record.attributes.audit as { sequence: { covers?: unknown } };
  // Whatever the verdict depends on, besides the hash and the sequence, is fixed for the shape.
  const covers = Array.isArray(sequence.covers) ? sequence.covers : [];
  const decisive = [record.severity, record.eventName, ...covers];
  const fixed = new Set(decisive.map((value) => JSON.stringify(value)));
  const isOtlp = text.startsWith(OTLP_RECORD);
  const pattern: Part[] = [];
  let [probe, from] = ['', 0];
  for (const { 0: token, index } of text.matchAll(SCALAR)) {
    const key = /"(\w+)":$/.exec(text.slice(Math.max(0, index - 24), index))?.[1] ?? '';
    const isName =
      text[index + token.length] === ':' || (isOtlp && (key === 'key' || key === 'severityNumber'));
    if (isName || fixed.has(token)) continue;
    const quotes = token[0] === '"' ? 1 : 0;
    const isNumber = !quotes || (isOtlp && (key === 'intValue' || key === 'doubleValue'));
    const before = text.slice(from, index + quotes);
    probe += before + (STAND_IN_BASE + pattern.length);
    // The first value is the time, which has more digits than a number can hold.
    pattern.push({ fixed: before, slot: from === 0 ? 'digits' : isNumber ? 'number' : 'text' });
    from = index + token.length - quotes;
  }
  const rest = text.slice(from);
  return { pattern: [...pattern, { fixed: rest, slot: undefined }], probe: probe + rest };
}
