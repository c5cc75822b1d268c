// Finds the end of a JSON scalar in UTF-8 bytes, without decoding it. Only the spelling that
// `JSON.stringify` would give passes, so the bytes can be copied into other JSON as they stand.

import { BACKSLASH, DOT, MINUS, NINE, PLUS, QUOTE, SMALL_E, ZERO } from './byte-codes.js';

export const NO_MATCH = -1;

const ESCAPES = new Set(
  [...Array(32).keys(), QUOTE, BACKSLASH].map((code) =>
    JSON.stringify(String.fromCharCode(code)).slice(1, -1),
  ),
);
const LONGEST_ESCAPE = 6;
/** A number with so few digits, and no zero to spare, is written just as it was read. */
const EXACT_DIGITS = 15;

const isDigit = (byte: number): boolean => byte >= ZERO && byte <= NINE;
const isNumberMark = (byte: number): boolean =>
  byte === DOT || byte === SMALL_E || byte === PLUS || byte === MINUS;

/** The closing quote of the string whose text begins at `start`. */
export function endOfText(view: DataView, start: number, end: number): number {
  for (let at = start; at !== NO_MATCH && at < end;) {
    const byte = view.getUint8(at);
    if (byte === QUOTE) return at;
    at = byte >= 32 && byte !== BACKSLASH ? at + 1 : endOfEscape(view, at, end);
  }
  return NO_MATCH;
}

function endOfEscape(view: DataView, start: number, end: number): number {
  let text = '';
  for (let at = start; at < end && text.length < LONGEST_ESCAPE;) {
    text += String.fromCharCode(view.getUint8(at++));
    if (text.length > 1 && ESCAPES.has(text)) return at;
  }
  return NO_MATCH;
}

export function skipDigits(view: DataView, start: number, end: number): number {
  let at = start;
  while (at < end && isDigit(view.getUint8(at))) at++;
  return at;
}

/** The end of a whole number above zero, of any size. */
export function endOfDigits(view: DataView, start: number, end: number): number {
  const at = skipDigits(view, start, end);
  return at > start && view.getUint8(start) !== ZERO ? at : NO_MATCH;
}

export function endOfNumber(view: DataView, start: number, end: number): number {
  let at = endOfDigits(view, start, end);
  if (at !== NO_MATCH && at < end && view.getUint8(at) === DOT) {
    at = skipDigits(view, at + 1, end);
    if (view.getUint8(at - 1) <= ZERO) at = NO_MATCH;
  }
  const isShort = at !== NO_MATCH && at - start <= EXACT_DIGITS && at < end;
  return isShort && !isNumberMark(view.getUint8(at)) ? at : endOfAnyNumber(view, start, end);
}

function endOfAnyNumber(view: DataView, start: number, end: number): number {
  let text = '';
  for (let at = start; at < end && text.length < 32; at++) {
    const byte = view.getUint8(at);
    if (!isDigit(byte) && !isNumberMark(byte)) break;
    text += String.fromCharCode(byte);
  }
  return String(Number(text)) === text ? start + text.length : NO_MATCH;
}
