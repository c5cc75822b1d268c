import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { SERVICE_KEYS, SignedForm } from '../integrity/signed-form.js';
import { ZERO } from '../io/byte-codes.js';
import { ByteWriter, type Span, spanOf, textOf } from '../io/bytes.js';
import { hasRepeatedKeys } from '../io/json-text.js';
import { fill, OTLP_RECORD, type Part, patternOf } from './pattern.js';
import { PatternTree } from './pattern-tree.js';
import { type ExportedRecord, fromOtlpRecord, isRecordOrRequest, recordsIn } from './records.js';
import { coveredContent, type Inspected, inspectRecord } from './sighting.js';

/** Matching may take a level of the stack for each. */
const MAX_SLOTS = 500;
/** While a shape is learnt, this plus `n` stands in for the value of slot `n`. */
const STAND_IN_BASE = 987_654_321_000_000;
const STAND_IN = /(987654321\d{6})/;
/** A slot past all real ones, for the service's identity where that is not in the record's text. */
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
    const real = parseRecord(text);
    const expected = real && inspectRecord(real, new Map());
    if (!real || expected?.sighting.kind !== 'record' || STAND_IN.test(text)) return undefined;
    const pattern = patternOf(text, real);
    if (!pattern || pattern.length > MAX_SLOTS) return undefined;
    const probe = parseRecord(
      fill(pattern, (_, index) => STAND_IN_BASE + index),
      { 'service.name': STAND_IN_BASE + SERVICE },
    );
    const shape = new Shape(pattern, probe as ExportedRecord, expected.added);
    // The sample may be crafted, so every slot must prove that it is a mere value of its kind.
    const changed = fill(pattern, (slot, index) => (slot === 'text' ? `x${index}` : 100 + index));
    return shape.#agreesOn(text) && shape.#agreesOn(changed) ? shape : undefined;
  }

  private constructor(pattern: Part[], probe: ExportedRecord, added: string[]) {
    const slotOf = (standIn: unknown): number =>
      Number(standIn) >= STAND_IN_BASE ? (Number(standIn) - STAND_IN_BASE) | 0 : NO_SLOT;
    // One stand-in takes the place of all three members of the service's list.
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

  /** Whether the general code makes just the same of this record. */
  #agreesOn(text: string): boolean {
    const { view, end } = spanOf(text);
    const tree = new PatternTree<Shape>();
    tree.add(this.pattern, this);
    const match = tree.match(view, 0, end);
    const service = this.#slotOf.service === SERVICE ? serviceOf({}) : undefined;
    const found = match && this.inspect(view, match.bounds, service);
    const expected = inspectRecord(parseRecord(text) as ExportedRecord, new Map());
    return Boolean(found && expected && isDeepStrictEqual(comparable(found), comparable(expected)));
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

function comparable({ stream, service, added, sighting }: Inspected): object {
  const { auditId, previousHash, ...rest } = sighting;
  const spans = [stream, service, auditId, previousHash];
  return { ...rest, added, texts: spans.map((span) => span && textOf(span)) };
}

/** Only a text that is one record and nothing more, which a shape would pass over. */
function parseRecord(text: string, resource = {}): ExportedRecord | undefined {
  const value = JSON.parse(text);
  if (hasRepeatedKeys(text, value) || 'resourceLogs' in value) return undefined;
  if (text.startsWith(OTLP_RECORD)) return fromOtlpRecord(value, resource);
  return isRecordOrRequest(value) ? recordsIn(value, text)[0] : undefined;
}
