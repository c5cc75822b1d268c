import { BACKSLASH, QUOTE } from '../io/byte-codes.js';
import { type ByteWriter, type Span, spanOf, viewOf } from '../io/bytes.js';

/** A pattern for what `JSON.stringify` puts between a string's quotes. */
export const TEXT = String.raw`[^"\\\0-\x1f]*(?:\\(?:["\\bfnrt]|u00[01][\da-f])[^"\\\0-\x1f]*)*`;
const STRING = new RegExp(`"${TEXT}"`, 'y');
const SHORT_INTEGER = /(?:0|-?[1-9]\d{0,14})(?![\d.e])/y;
const [BOOLEAN, NULL, NUMBER] = [/true|false/y, /null/y, /[\d.e+-]+/y];
/** By byte: 1 if it stands for itself in a string. */
const IS_PLAIN = new Uint8Array(256).fill(1, 32).with(QUOTE, 0).with(BACKSLASH, 0);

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

/** Rewrites plain JSON as OTLP's keys and values. It throws unless all is spelt as `JSON.stringify` would. */
export class JsonRewriter {
  /** The input, with a character for each byte. */
  readonly text: string;
  at = 0;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #out: ByteWriter;

  constructor(bytes: Buffer, out: ByteWriter) {
    this.text = bytes.toString('latin1');
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#out = out;
  }

  /** Writes the pairs of the map whose opening brace comes next. */
  map(): void {
    if (this.text[++this.at] === '}') return void this.at++;
    for (let before = FIRST_KEY; before === FIRST_KEY || this.#skip(','); before = NEXT_KEY) {
      this.#string(before);
      this.#expect(':');
      this.#value(AFTER_KEY);
    }
    this.#expect('}');
    this.#out.span(END_OF_PAIR);
  }

  #list(): void {
    if (this.text[++this.at] === ']') return void this.at++;
    this.#value(FIRST_ITEM);
    while (this.#skip(',')) this.#value(NEXT_ITEM);
    this.#expect(']');
    this.#out.span(END_OF_ITEM);
  }

  /** Writes an `AnyValue` up to its closing brace. */
  #value(openings: Openings): void {
    const { at: start, text } = this;
    const first = text[start];
    if (first === '"') return this.#string(openings.string);
    if (first === '{' || first === '[') {
      this.#out.span(first === '{' ? openings.map : openings.list);
      if (first === '{') this.map();
      else this.#list();
      return this.#out.span(END_OF_VALUES);
    }
    if (this.#match(SHORT_INTEGER)) return this.#copy(openings.integer, start);
    if (this.#match(BOOLEAN)) return this.#copy(openings.boolean, start);
    if (this.#match(NULL)) return this.#out.span(openings.null);
    const number = this.#match(NUMBER) ? text.slice(start, this.at) : '';
    if (JSON.stringify(Number(number)) !== number) throw new SyntaxError('Expected a value');
    this.#copy(/[.e]/.test(number) ? openings.double : openings.integer, start);
  }

  /** Most strings are short and have no escape, and for those a loop is quicker than the pattern. */
  #string(opening: Span): void {
    const { at: start, text } = this;
    let end = start + 1;
    while (IS_PLAIN[this.#bytes[end] ?? 0]) end++;
    if (text[start] === '"' && text[end] === '"') this.at = end + 1;
    else if (!this.#match(STRING)) throw new SyntaxError('Expected a string');
    this.#copy(opening, start);
  }

  #copy(opening: Span, start: number): void {
    this.#out.span(opening);
    this.#out.copy(this.#view, start, this.at);
  }

  #match(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.text) && (this.at = pattern.lastIndex) > 0;
  }

  #skip(character: string): boolean {
    return this.text[this.at] === character && ++this.at > 0;
  }

  #expect(character: string): void {
    if (!this.#skip(character)) throw new SyntaxError(`Expected ${character}`);
  }
}
