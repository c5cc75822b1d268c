import { MAX_DEPTH, MAX_ITEMS, Refusal, tooMany } from '../limits.js';
import { type Document, isUnfinished, measure, parse, type ParseBudget } from './json.js';
import { mayBeOurs } from './wording.js';

/** Every character of a text is in exactly one piece. */
export type Piece =
  ({ kind: 'json'; text: string } & Document) | { kind: 'unfinished' | 'text'; text: string };

/** How a `json` line or an OTLP request begins. Within a string, its quotation marks are escaped. */
const RECORD_START = /\{"resourceLogs":|\{"Timestamp":"?\d+"?,"SeverityText":/g;
/** A map, or a string that stands by itself. */
const OPENING = /\{|(?<=^|[\s[,=:\ufeff])"/g;
const MAP_START = /^\{\s*["}]/;
const AFTER_STRING = /^[\s,\]]?$/;

function indexOf(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.exec(text)?.index ?? text.length;
}

/**
 * Cuts a text into JSON documents and what lies between them: prefixes, the brackets and commas of a
 * list, and whatever is not JSON. A line renews the budget for each document; a string does not.
 */
export function* piecesOf(text: string, budget: ParseBudget, isLine: boolean): Generator<Piece> {
  let pieces = 0;
  /** Where the text that is in no piece yet begins. */
  let from = 0;
  /** After a fault, brackets cannot be trusted, so no document may run past a record's start. */
  let isDamaged = false;
  let stop = text.length;
  for (let start = 0; (start = indexOf(OPENING, text, start)) < text.length;) {
    if (++pieces > MAX_ITEMS) throw tooMany('JSON documents', MAX_ITEMS);
    if (isDamaged && start >= stop) stop = indexOf(RECORD_START, text, start + 1);
    const rest = text.slice(start, stop);
    const { end, open, isTooDeep, punctuation, keys } = measure(rest);
    const own = rest.slice(0, end);
    if (isLine) budget.renew();
    if (isLine && isTooDeep && mayBeOurs(own))
      throw new Refusal(`is nested over ${MAX_DEPTH} deep.`);
    budget.spend(own, punctuation);

    const isString = own[0] === '"';
    const isWorthParsing = isString
      ? own.includes('{') && AFTER_STRING.test(rest[end] ?? '')
      : MAP_START.test(own);
    const document = open === 0 && !isTooDeep && isWorthParsing ? parse(own, keys) : undefined;
    // What a killed writer did not finish was not acknowledged. If it never came again, it is missing.
    const isTorn =
      !document &&
      start + end === stop &&
      stop < text.length &&
      indexOf(RECORD_START, own, 0) === 0 &&
      isUnfinished(own);

    if (document || isTorn) {
      if (start > from) yield { kind: 'text', text: text.slice(from, start) };
      yield document ? { kind: 'json', text: own, ...document } : { kind: 'unfinished', text: own };
      from = start += end;
    } else if (isString) start++;
    else if (isDamaged) start += end;
    else [isDamaged, stop] = [true, start];
  }
  if (from < text.length) yield { kind: 'text', text: text.slice(from) };
}
