import {
  BACKSLASH,
  CLOSE_LIST,
  CLOSE_MAP,
  COMMA,
  OPEN_LIST,
  OPEN_MAP,
  QUOTE,
} from './byte-codes.js';
import { ByteWriter, type Span, spanOf } from './bytes.js';

/** Past this length, the native encoder is quicker than copying by hand. */
const SHORT_TEXT = 128;
const MAX_CACHED_KEYS = 2048;

/**
 * Writes plain values as `JSON.stringify` would, but straight to UTF-8, which for a record is quicker.
 * With `sorted` the result is RFC 8785, which takes its strings and numbers from ECMAScript.
 */
export class JsonWriter {
  readonly #out = new ByteWriter();
  readonly #sorted: boolean;
  /** Each with its quotes and colon. */
  readonly #keys = new Map<string, Span>();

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
    else this.#ascii(Number.isFinite(value) || typeof value === 'boolean' ? `${value}` : 'null');
  }

  #map(map: Members): void {
    let before = OPEN_MAP;
    if (this.#sorted) {
      for (const key of sortedKeys(map)) before = this.#member(before, key, map[key]);
    } else {
      // V8 reads a member quickest in a loop of just this form.
      for (const key in map)
        if (Object.prototype.hasOwnProperty.call(map, key))
          before = this.#member(before, key, map[key]);
    }
    if (before === OPEN_MAP) this.#out.byte(OPEN_MAP);
    this.#out.byte(CLOSE_MAP);
  }

  /** Returns the byte that goes before the next member. */
  #member(before: number, key: string, value: unknown): number {
    if (value === undefined) return before;
    this.#out.byte(before);
    const known = this.#keys.get(key);
    if (known) this.#out.span(known);
    else this.#newKey(key);
    this.#value(value);
    return COMMA;
  }

  #newKey(key: string): void {
    this.#string(key);
    this.#ascii(':');
    if (this.#keys.size < MAX_CACHED_KEYS && key.length <= SHORT_TEXT)
      this.#keys.set(key, spanOf(`${JSON.stringify(key)}:`));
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

  #ascii(text: string): void {
    for (let index = 0; index < text.length; index++) this.#out.byte(text.charCodeAt(index));
  }
}

type Members = Record<string, unknown>;

/** By UTF-16 code units. For the few keys of a usual map, insertion beats the built-in sort. */
function sortedKeys(map: Members): string[] {
  const keys = Object.keys(map);
  if (keys.length > 24) return keys.sort();
  for (let next = 1; next < keys.length; next++) {
    const key = keys[next] as string;
    let at = next;
    for (; at > 0 && comesAfter(keys[at - 1] as string, key); at--)
      keys[at] = keys[at - 1] as string;
    keys[at] = key;
  }
  return keys;
}

function comesAfter(a: string, b: string): boolean {
  const byFirstUnit = a.charCodeAt(0) - b.charCodeAt(0);
  return byFirstUnit ? byFirstUnit > 0 : a > b;
}
