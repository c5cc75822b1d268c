import {
  CLOSE_LIST,
  CLOSE_MAP,
  COLON,
  COMMA,
  OPEN_LIST,
  OPEN_MAP,
  QUOTE,
} from '../io/byte-codes.js';
import { type ByteWriter, type Span, spanOf } from '../io/bytes.js';
import { endOfNumber, endOfText, NO_MATCH, skipDigits } from '../io/json-scalars.js';
import type { JsonScanner } from '../io/json-scanner.js';

// Rewrites plain JSON as OTLP's lists of keys and values, from bytes to bytes.

const [TRUE, FALSE, NULL] = [spanOf('true'), spanOf('false'), spanOf('null')];

const FIRST_KEY = spanOf('[{"key":');
const NEXT_KEY = spanOf('}},{"key":');
const [END_OF_PAIRS, END_OF_ITEMS, EMPTY] = [spanOf('}}]'), spanOf('}]'), spanOf('[]')];

/** What opens each kind of value, together with the text before it, which saves a step. */
type Openings = Record<'string' | 'integer' | 'double' | 'boolean' | 'list' | 'map' | 'null', Span>;

const openingsAfter = (text: string): Openings => ({
  string: spanOf(`${text}{"stringValue":`),
  integer: spanOf(`${text}{"intValue":`),
  double: spanOf(`${text}{"doubleValue":`),
  boolean: spanOf(`${text}{"boolValue":`),
  list: spanOf(`${text}{"arrayValue":{"values":`),
  map: spanOf(`${text}{"kvlistValue":{"values":`),
  null: spanOf(`${text}{`),
});
const AFTER_KEY = openingsAfter(',"value":');
const FIRST_ITEM = openingsAfter('[');
const NEXT_ITEM = openingsAfter('},');

/** Deeper than any limit allows, so only damage gets there. */
const MAX_DEPTH = 200;

/** Takes a map from `input`. If the scanner has failed afterwards, what was written is void. */
export function writeKeyValues(input: JsonScanner, out: ByteWriter, depth = 0): void {
  input.expectByte(OPEN_MAP);
  if (input.skipByte(CLOSE_MAP)) return out.span(EMPTY);
  let before = FIRST_KEY;
  do {
    out.span(before);
    before = NEXT_KEY;
    copyString(input, out);
    input.expectByte(COLON);
    writeValue(input, out, AFTER_KEY, depth + 1);
  } while (input.skipByte(COMMA));
  input.expectByte(CLOSE_MAP);
  out.span(END_OF_PAIRS);
}

function writeItems(input: JsonScanner, out: ByteWriter, depth: number): void {
  input.expectByte(OPEN_LIST);
  if (input.skipByte(CLOSE_LIST)) return out.span(EMPTY);
  writeValue(input, out, FIRST_ITEM, depth + 1);
  while (input.skipByte(COMMA)) writeValue(input, out, NEXT_ITEM, depth + 1);
  input.expectByte(CLOSE_LIST);
  out.span(END_OF_ITEMS);
}

/** Writes an `AnyValue` up to its closing brace. */
function writeValue(input: JsonScanner, out: ByteWriter, openings: Openings, depth: number): void {
  const first = input.peek();
  if (first === OPEN_MAP || first === OPEN_LIST) {
    if (depth > MAX_DEPTH) return input.fail();
    out.span(first === OPEN_MAP ? openings.map : openings.list);
    (first === OPEN_MAP ? writeKeyValues : writeItems)(input, out, depth);
    return out.byte(CLOSE_MAP);
  }
  if (first === QUOTE) {
    out.span(openings.string);
    return copyString(input, out);
  }
  if (input.skip(NULL)) return out.span(openings.null);
  const start = input.at;
  if (input.skip(TRUE) || input.skip(FALSE)) out.span(openings.boolean);
  else out.span(isInteger(input.take(endOfNumber)) ? openings.integer : openings.double);
  out.copy(input.view, start, input.at);
}

/** Without `take`, whose spans would be half of all the garbage that a delivered record makes. */
function copyString(input: JsonScanner, out: ByteWriter): void {
  const { view, at: start } = input;
  const end = input.skipByte(QUOTE) ? endOfText(view, input.at, view.byteLength) : NO_MATCH;
  if (end === NO_MATCH) return input.fail();
  input.at = end + 1;
  out.copy(view, start, input.at);
}

/** Past the first byte, which may be a sign, only a fraction or an exponent has other than digits. */
function isInteger({ view, start, end }: Span): boolean {
  return skipDigits(view, start + 1, end) >= end;
}
