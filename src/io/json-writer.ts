import {
  BACKSLASH,
  CLOSE_LIST,
  CLOSE_MAP,
  COMMA,
  OPEN_LIST,
  OPEN_MAP,
  QUOTE,
  ZERO,
} from './byte-codes.js';
import { ByteWriter, type Span, spanOf } from './bytes.js';

/** Past this length, the native encoder is quicker than copying by hand. */
const SHORT_TEXT = 128;
const MAX_LAYOUTS = 1024;
const MAX_LAYOUT_KEYS = 32;
const MAX_LAYOUTS_PER_FIRST_KEY = 64;

type Members = Record<string, unknown>;

/** How maps with just these keys are written. */
interface Layout {
  keys: string[];
  /** In the order of writing: each key's place in `keys`, and its text with a comma and a colon. */
  members: { index: number; head: Span }[];
}

/**
 * Writes plain values as `JSON.stringify` would, but straight to UTF-8, and remembers how each set of
 * keys is written. docs/performance.md has the gain.
 * With `sorted` the result is RFC 8785, which takes its strings and numbers from ECMAScript.
 */
export class JsonWriter {
  readonly #out = new ByteWriter();
  readonly #sorted: boolean;
  /** By their first key. */
  readonly #layouts = new Map<string | undefined, Layout[]>();
  #layoutCount = 0;

  constructor({ sorted = false } = {}) {
    this.#sorted = sorted;
  }

  /** The bytes are valid only until the next call. `before` and `after` are ASCII. */
  encode(map: object, before = '', after = ''): Buffer {
    this.#out.length = 0;
    this.#ascii(before);
    this.#value(map);
    this.#ascii(after);
    return this.#out.bytes;
  }

  #value(value: unknown): void {
    if (typeof value === 'string') this.#string(value);
    else if (Array.isArray(value)) this.#list(value);
    else if (typeof value === 'object' && value !== null) this.#map(value as Members);
    else if (Number.isSafeInteger(value) && (value as number) >= 0) this.#digits(value as number);
    else this.#ascii(Number.isFinite(value) || typeof value === 'boolean' ? `${value}` : 'null');
  }

  /** Each member is written with a comma before it, and the first comma then becomes the brace. */
  #map(map: Members): void {
    const out = this.#out;
    const start = out.length;
    const keys = Object.keys(map);
    const layout = this.#layoutOf(keys);
    if (layout) {
      const values = Object.values(map);
      for (const { index, head } of layout.members) {
        if (values[index] === undefined) continue;
        out.span(head);
        this.#value(values[index]);
      }
    } else {
      for (const key of this.#sorted ? keys.sort() : keys) {
        if (map[key] === undefined) continue;
        out.byte(COMMA);
        this.#string(key);
        this.#ascii(':');
        this.#value(map[key]);
      }
    }
    if (out.length === start) out.byte(OPEN_MAP);
    else out.view.setUint8(start, OPEN_MAP);
    out.byte(CLOSE_MAP);
  }

  /** Nothing once there are too many, as with keys that are data. */
  #layoutOf(keys: string[]): Layout | undefined {
    const known = this.#layouts.get(keys[0]) ?? [];
    for (const layout of known) if (areSame(layout.keys, keys)) return layout;
    const isFull = this.#layoutCount === MAX_LAYOUTS || known.length === MAX_LAYOUTS_PER_FIRST_KEY;
    if (isFull || keys.length > MAX_LAYOUT_KEYS) return undefined;
    const members = (this.#sorted ? keys.toSorted() : keys).map((key) => ({
      index: keys.indexOf(key),
      head: spanOf(`,${JSON.stringify(key)}:`),
    }));
    this.#layoutCount++;
    this.#layouts.set(keys[0], [...known, { keys, members }]);
    return { keys, members };
  }

  #list(list: unknown[]): void {
    this.#out.byte(OPEN_LIST);
    for (let index = 0; index < list.length; index++) {
      if (index > 0) this.#out.byte(COMMA);
      this.#value(list[index]);
    }
    this.#out.byte(CLOSE_LIST);
  }

  #string(text: string): void {
    const out = this.#out;
    const { length } = text;
    if (length > SHORT_TEXT) return out.text(JSON.stringify(text));
    const view = out.roomFor(length + 2);
    const start = out.length + 1;
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index);
      if (code < 32 || code > 126 || code === QUOTE || code === BACKSLASH)
        return out.text(JSON.stringify(text));
      view.setUint8(start + index, code);
    }
    view.setUint8(start - 1, QUOTE);
    view.setUint8(start + length, QUOTE);
    out.length = start + length + 1;
  }

  /** By hand, since V8 keeps each number that it turns into text in long-lived memory. */
  #digits(value: number): void {
    const last = value % 10;
    if (value >= 10) this.#digits((value - last) / 10);
    this.#out.byte(ZERO + last);
  }

  #ascii(text: string): void {
    for (let index = 0; index < text.length; index++) this.#out.byte(text.charCodeAt(index));
  }
}

/** The first keys are known to be the same. */
function areSame(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 1; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}
