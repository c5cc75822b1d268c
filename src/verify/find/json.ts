import { randomUUID } from 'node:crypto';
import { MAX_DEPTH, MAX_PUNCTUATION, MAX_ITEMS, tooMany } from '../limits.js';
import type { Members } from './found.js';

// `JSON.parse`, and what it does not tell: where a value ends, whether other readers would see the
// same in it, and the digits of a time.

export interface Extent {
  /** Just after the value, or the end of the text if `open` is not 0. */
  end: number;
  /** Brackets and strings that were not closed. */
  open: number;
  isTooDeep: boolean;
  /** Opening brackets, commas and colons: a measure of the memory that parsing will take. */
  punctuation: number;
  keys: number;
}

type OnKey = (key: string, depth: number, isFirstInMap: boolean) => void;

/** Measures the map, list or string that begins the text, or the rest of one that has `open` brackets. */
export function measure(text: string, open = 0, onKey?: OnKey): Extent {
  const extent = { end: 0, open, isTooDeep: false, punctuation: 0, keys: 0 };
  let stringStart = 0;
  let stringEnd = 0;
  let isFirstInMap = false;
  do {
    switch (text[extent.end++]) {
      case '"':
        stringStart = extent.end;
        stringEnd = extent.end = endOfString(text, stringStart);
        if (extent.end < 0) return { ...extent, end: text.length, open: extent.open || 1 };
        break;
      case '{':
      case '[':
        isFirstInMap = true;
        extent.punctuation++;
        if (++extent.open > MAX_DEPTH) extent.isTooDeep = true;
        break;
      case '}':
      case ']':
        extent.open--;
        break;
      case ':':
        extent.keys++;
        extent.punctuation++;
        onKey?.(text.slice(stringStart, stringEnd), extent.open, isFirstInMap);
        break;
      case ',':
        isFirstInMap = false;
        extent.punctuation++;
    }
  } while (extent.open > 0 && extent.end < text.length);
  return extent;
}

/** Just after the next quotation mark that is not escaped, or -1. */
function endOfString(text: string, from: number): number {
  for (let at = text.indexOf('"', from); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return -1;
}

/** Refuses what `JSON.parse` has no room for, in a document and those within its strings together. */
export class ParseBudget {
  #punctuation = 0;
  /** A number for each different run of keys with which a map begins. */
  #layouts: Map<string, number> | undefined;

  renew(): void {
    this.#punctuation = 0;
    this.#layouts = undefined;
  }

  spend(text: string, punctuation: number): void {
    this.#punctuation += punctuation;
    if (this.#punctuation > MAX_PUNCTUATION)
      throw tooMany('JSON brackets and separators', MAX_PUNCTUATION);
    if (this.#punctuation > MAX_ITEMS) this.#countLayouts(text);
  }

  /** V8 takes over 100 bytes for each key that it has not yet seen after the same keys. */
  #countLayouts(text: string): void {
    const layouts = (this.#layouts ??= new Map<string, number>());
    const byDepth: (number | undefined)[] = [];
    measure(text, 0, (key, depth, isFirstInMap) => {
      if (depth > MAX_DEPTH) return;
      const layout = `${isFirstInMap ? '' : byDepth[depth]} ${key}`;
      if (!layouts.has(layout) && layouts.set(layout, layouts.size).size > MAX_ITEMS)
        throw tooMany('different keys or orders of keys', MAX_ITEMS);
      byDepth[depth] = layouts.get(layout);
    });
  }
}

export interface Document {
  value: unknown;
  /** Readers differ on it: it has a key twice, or a number too large for a double. */
  isAmbiguous: boolean;
}

// `JSON.parse` would round nanoseconds. So a time goes through it as a string with a mark that no
// input can know, and is then put back as a number, with its digits beside it.
const TIME =
  /(?<!\\)("(?:Timestamp|timeUnixNano)"\s*:\s*)((?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)/g;
const MARK = randomUUID().slice(-12);
const MARKED_TIME = `$1"${MARK}$2"`;
const DIGITS = { Timestamp: Symbol('digits'), timeUnixNano: Symbol('digits') };

type WithDigits = Members & Record<symbol, string | undefined>;

/** Parses text that `measure` found to have so many `keys`. Returns nothing if it is not JSON. */
export function parse(text: string, keys: number): Document | undefined {
  let value: unknown;
  try {
    value = JSON.parse(text.replace(TIME, MARKED_TIME));
  } catch {
    return undefined;
  }
  return { value, isAmbiguous: restoreAndCountKeys(value) !== keys };
}

/** A number that overflowed makes the count NaN. */
function restoreAndCountKeys(value: unknown): number {
  if (typeof value !== 'object' || value === null)
    return value === Infinity || value === -Infinity ? NaN : 0;
  let keys = 0;
  if (Array.isArray(value)) {
    for (const member of value) keys += restoreAndCountKeys(member);
    return keys;
  }
  const map = value as WithDigits;
  for (const key in map) {
    const member = map[key];
    keys++;
    if (typeof member !== 'string') keys += restoreAndCountKeys(member);
    else if ((key === 'Timestamp' || key === 'timeUnixNano') && member.startsWith(MARK)) {
      map[DIGITS[key]] = member.slice(MARK.length);
      keys += restoreAndCountKeys((map[key] = Number(map[DIGITS[key]])));
    }
  }
  return keys;
}

/** A parsed map's time in nanoseconds, as the text had it. Nothing if it is no number or string. */
export function timeOf(map: Members, key: keyof typeof DIGITS): string | undefined {
  const time = map[key];
  if (typeof time === 'string') return time;
  const digits = (map as WithDigits)[DIGITS[key]]?.replace(/\.0+$/, '');
  // jq writes a large number with an exponent.
  return digits?.includes('e') && digits === Number(time).toExponential() ? String(time) : digits;
}

/** The value of a whole text, if it is JSON on which no reader could differ. */
export function parseWhole(text: string): unknown {
  const { open, isTooDeep, punctuation, keys } = measure(text.trimStart());
  if (open > 0 || isTooDeep) return undefined;
  new ParseBudget().spend(text.trimStart(), punctuation);
  const document = parse(text, keys);
  return document?.isAmbiguous ? undefined : document?.value;
}

/** Whether the text is JSON that was cut short, and has no other fault. */
export function isUnfinished(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    const { message } = error as SyntaxError;
    const position = / at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(message)?.[1];
    return message === 'Unexpected end of JSON input' || Number(position) === text.length;
  }
}
