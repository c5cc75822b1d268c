import type { Search } from './search.js';
import type { Secrecy, SecretNames } from './secret-names.js';
import { quoteAt, textBefore } from './syntax.js';

/** The words with which validators bring in the value that they refused. */
export const VALUE_CUES = [
  'value',
  'value was',
  'received',
  'got',
  '(was',
  'given',
  'provided',
  'invalid input',
  "' to",
];
/** The same, where the value is in brackets. */
export const BRACKET_CUES = ['` ', 'is invalid ', 'type number ', 'type string ', 'type bigint '];

const CUE = new RegExp(
  String.raw`(?:${VALUE_CUES.join('|').replace('(', '\\(')}):? (?=\\{0,7}["'\x60])|(?:${BRACKET_CUES.join('|')})(?=\((?!cast ))`,
  'gi',
);
/** The field may follow the value, as in "Cast to Number failed for value "x" at path "pin"". */
const FIELD_AFTER =
  /^[^\n]{0,24}?\b(?:at|for|in) (?:path|column|field|property) \\?["']?([\w.`]{1,80})/;
/** The same with no such word, as in GraphQL's `got invalid value "x" at "input.pin"`. */
const NAME_AFTER =
  /^\\{0,7}["'`] (?:at|for|supplied to) (?:(?:header|option|parameter|argument|key) )?\\{0,7}["'`]?([\w./-]{0,80}\w)/;
const COMPLAINT =
  /\b(?:must|should|expected|invalid|fail(?:s|ed)?|not|too|cannot|validat\w*|path|trying)\b| with value $/i;
/** What follows a value's closing quote. A quote with anything else after it is part of the value. */
const AFTER_VALUE =
  /^(?:$|\n|\\n| (?:fails|matches|at|for|of|is|was|but|supplied)\b| \((?:type|cast)|, length|\)?[.,](?:[\s,]|$|\\?")|\)(?:\s|$)|\\?"\s*[,}\]])/;
const LONGEST_VALUE = 512;

/** Finds a quoted value in a complaint about a secret field. */
export function findRefusedValues(search: Search): void {
  const { text, names } = search;
  let previousEnd = 0;
  search.each(CUE, (_, start) => {
    const [from, to] = refusedValue(text, start);
    const lead = textBefore(text, start, Math.min(200, start - previousEnd));
    // A message may hold several complaints. Only this one's own words count.
    const clause = lead.split(/\n|\\n|\. (?=\\?")|\., |",\s*"/).at(-1) ?? '';
    const rest = text.slice(to, to + 128);
    const fieldAfter = FIELD_AFTER.exec(rest)?.[1];
    const secrecy = fieldAfter
      ? names.secrecyOfKey(fieldAfter.replaceAll('`', ''))
      : (names.secrecyOfKey(NAME_AFTER.exec(rest)?.[1] ?? '') ?? complainedOf(names, clause));
    const isCount = secrecy === 'plural' && /^[\d.-]+$/.test(text.slice(from, to));
    if (secrecy && !isCount) search.hide(from, to);
    // Yup quotes the value twice, so the field's name still counts for the second.
    if (!text.startsWith(' (cast', to + 1)) previousEnd = to;
    return to;
  });
}

/** The secrecy of the field that a clause complains of. */
function complainedOf(names: SecretNames, clause: string): Secrecy | undefined {
  if (!COMPLAINT.test(clause)) return undefined;
  // Parsers complain of an "unexpected token", which is a piece of syntax.
  const words = clause.replace(/(?:un)?expected token/gi, '').match(/\w{1,64}/g) ?? [];
  const found = words.map(
    (word, at) => names.secrecyOf(word) ?? names.secrecyOf(`${words[at - 1]} ${word}`),
  );
  return found.find((secrecy) => secrecy && secrecy !== 'plural') ?? found.find(Boolean);
}

/** Validators do not escape what they quote, so the closing quote is told by what follows it. */
function refusedValue(text: string, start: number): [number, number] {
  const bracket = text[start] === '(' ? 1 : 0;
  const quote = quoteAt(text, start + bracket) ?? '';
  const closer = quote || ')';
  const from = start + bracket + quote.length;
  const window = text.slice(from, from + LONGEST_VALUE);
  const first = window.indexOf(closer);
  for (
    let at = first, tries = 0;
    at >= 0 && tries < 8;
    at = window.indexOf(closer, at + 1), tries++
  ) {
    const end = from + at + closer.length;
    if (AFTER_VALUE.test(text.slice(end, end + 12))) return [from, from + at];
  }
  const end = first < 0 ? text.indexOf(closer, from) : from + first;
  return [from, end < 0 ? text.length : end];
}
