// Rewrites plain JSON as OTLP's keys and values, from bytes to bytes. It throws unless all is spelt
// as `JSON.stringify` would, so strings and numbers can be copied as they stand.
import * as Byte from '../io/byte-codes.js';
import { type ByteWriter, type Span, spanOf, viewOf } from '../io/bytes.js';

/** A pattern for what stands between a string's quotes. */
export const TEXT = String.raw`[^"\\\0-\x1f]*(?:\\(?:["\\bfnrt]|u00[01][\da-f])[^"\\\0-\x1f]*)*`;
const STRING = new RegExp(`"${TEXT}"`, 'y');
const INTEGER = /(?:0|-?[1-9]\d{0,17})(?![\d.e])/y;
const DOUBLE = /-?(?:0|[1-9]\d*)(?:(?:\.\d*[1-9])?e[+-][1-9]\d{0,2}|\.\d*[1-9])/y;
const [BOOLEAN, NULL] = [/true|false/y, /null/y];

/** What opens each kind of value, together with the text before it, which saves a step. */
type Openings = Record<'string' | 'integer' | 'double' | 'boolean' | 'list' | 'map' | 'null', Span>;

const openingsAfter = (text: string): Openings => ({
  string: spanOf(`${text}{"stringValue":`),
  integer: spanOf(`${text}{"intValue":`),
  double: spanOf(`${text}{"doubleValue":`),
  boolean: spanOf(`${text}{"boolValue":`),
  list: spanOf(`${text}{"arrayValue":{"values":[`),
  map: spanOf(`${text}{"kvlistValue":{"values":[`),
  null: spanOf(`${text}{`),
});
const [FIRST_ITEM, NEXT_ITEM] = [openingsAfter(''), openingsAfter('},')];
const AFTER_KEY = openingsAfter(',"value":');
const [FIRST_KEY, NEXT_KEY] = [spanOf('{"key":'), spanOf('}},{"key":')];
const [END_OF_PAIR, END_OF_ITEM, END_OF_VALUES] = [spanOf('}}'), spanOf('}'), spanOf(']}')];

/** Each method takes where something starts in the input, writes it, and returns where it ends. */
export class JsonRewriter {
  /** The input, with a character for each byte. */
  readonly text: string;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #out: ByteWriter;

  constructor(bytes: Buffer, out: ByteWriter) {
    this.text = bytes.toString('latin1');
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#out = out;
  }

  /** The pairs of a map, or the items of a list. */
  members(start: number): number {
    const isMap = this.#bytes[start] === Byte.OPEN_MAP;
    const close = isMap ? Byte.CLOSE_MAP : Byte.CLOSE_LIST;
    if (this.#bytes[start + 1] === close) return start + 2;
    let at = start;
    do {
      const isFirst = at === start;
      if (isMap) at = this.#string(at + 1, isFirst ? FIRST_KEY : NEXT_KEY);
      if (isMap && this.#bytes[at] !== Byte.COLON) throw new SyntaxError('Expected a colon');
      at = this.#value(at + 1, isMap ? AFTER_KEY : isFirst ? FIRST_ITEM : NEXT_ITEM);
    } while (this.#bytes[at] === Byte.COMMA);
    if (this.#bytes[at] !== close) throw new SyntaxError('Expected a closing bracket');
    this.#out.span(isMap ? END_OF_PAIR : END_OF_ITEM);
    return at + 1;
  }

  /** An `AnyValue`, up to its closing brace. */
  #value(start: number, openings: Openings): number {
    const first = this.#bytes[start];
    if (first === Byte.QUOTE) return this.#string(start, openings.string);
    if (first === Byte.OPEN_MAP || first === Byte.OPEN_LIST) {
      this.#out.span(first === Byte.OPEN_MAP ? openings.map : openings.list);
      const end = this.members(start);
      this.#out.span(END_OF_VALUES);
      return end;
    }
    if (this.#has(INTEGER, start)) return this.#copy(openings.integer, start, INTEGER.lastIndex);
    if (this.#has(DOUBLE, start)) return this.#copy(openings.double, start, DOUBLE.lastIndex);
    if (this.#has(BOOLEAN, start)) return this.#copy(openings.boolean, start, BOOLEAN.lastIndex);
    if (this.#has(NULL, start)) return this.#copy(openings.null, NULL.lastIndex, NULL.lastIndex);
    throw new SyntaxError('Expected a value');
  }

  /** Most strings are short and have no escape, and for those a loop is quicker than the pattern. */
  #string(start: number, opening: Span): number {
    const bytes = this.#bytes;
    const end = bytes[start] === Byte.QUOTE ? bytes.length : 0;
    for (let at = start + 1; at < end; at++) {
      const byte = bytes[at] as number;
      if (byte === Byte.QUOTE) return this.#copy(opening, start, at + 1);
      if (byte < 32 || byte === Byte.BACKSLASH) break;
    }
    if (this.#has(STRING, start)) return this.#copy(opening, start, STRING.lastIndex);
    throw new SyntaxError('Expected a string');
  }

  #copy(opening: Span, start: number, end: number): number {
    this.#out.span(opening);
    this.#out.copy(this.#view, start, end);
    return end;
  }

  #has(pattern: RegExp, start: number): boolean {
    pattern.lastIndex = start;
    return pattern.test(this.text);
  }
}
