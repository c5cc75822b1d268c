import { MASK, type SecretNames } from './secret-names.js';

/** `name=`, `name:`, `"name":`, `\"name\":`, `name =>` or `--name `, up to where the value starts. */
const ASSIGNMENT =
  /(?<![\w.%[\]-])(?:([\w.%[\]-]{1,80})(\\{0,7}["']|)[ \t]{0,8}(=>|[:=])[ \t]{0,8}|--([\w-]{1,80}) (?!-))/g;
const HEADER_NAME = /(?:authorization|cookie)$/i;
const NOT_A_SECRET = /^(?:true|false|null|undefined|redacted|\[REDACTED\]?)$/;

/** After these a plain word is no secret, since tokens are not words. A password may be one. */
const RANDOM_SECRET = /(?:tokens?|auth|authorization|credentials?|keys?)$/i;
const PLAIN_WORD = /^(?!bearer |basic |token )[a-z][a-z-]{0,13}(?:[\s.,:;)/]|$)/i;
/** How scopes and error messages go on, as in `secrets:read` and "wrong password: try again". */
const USUAL_WORD =
  /^(?:read|write|list|get|set|create|update|delete|manage|view|reset|change|rotate|revoke|not?|too|try|must|cannot|user|access|permission|invalid|missing|expired|required|unknown|failed|denied|wrong|incorrect)(?:[\s.,:;)/]|$)/i;

/** Masks each value that a text puts behind a secret's name. */
export function maskAssignments(text: string, names: SecretNames): string {
  let masked = '';
  let copiedTo = 0;
  ASSIGNMENT.lastIndex = 0;
  for (let match; (match = ASSIGNMENT.exec(text));) {
    const name = match[1] ?? match[4] ?? '';
    // Without quotes, a dotted name may be a file, as in `password.js:12`.
    const secrecy = match[2] ? names.secrecyOfKey(name) : names.secrecyOf(name);
    const start = ASSIGNMENT.lastIndex;
    // A map under `token` or `authorization` is a section: its members are judged one by one.
    if (!secrecy || (secrecy === 'section' && text[start] === '{') || isProse(text, match))
      continue;
    // What has been scanned is not scanned again, which keeps the time linear.
    const [from, to] = valueRange(text, start, match);
    ASSIGNMENT.lastIndex = to;
    const value = text.slice(from, to);
    if (value === '' || NOT_A_SECRET.test(value) || (secrecy === 'plural' && /^\d+$/.test(value)))
      continue;
    // JSON text stays JSON when a number or a list gives way to the mask.
    const quote = from === start ? (match[2] ?? '') : '';
    masked += text.slice(copiedTo, from) + quote + MASK + quote;
    copiedTo = to;
  }
  return masked + text.slice(copiedTo);
}

/** Spares "invalid token: expired", `token:create`, and `secret:db` in an ARN or a resource's path. */
function isProse(text: string, match: RegExpExecArray): boolean {
  const [whole, name = '', nameQuote, separator] = match;
  if (nameQuote || separator !== ':') return false;
  const next = text.slice(match.index + whole.length, match.index + whole.length + 16);
  const isHeader = /^x-|^api-?key$/i.test(name);
  if (USUAL_WORD.test(next) || (RANDOM_SECRET.test(name) && !isHeader && PLAIN_WORD.test(next)))
    return true;
  return (
    !whole.endsWith(' ') && /^secrets?$/.test(name) && /[:/]/.test(text[match.index - 1] ?? '')
  );
}

/** Where the value that starts at `start` lies, without its quotes. An open one runs to the end. */
function valueRange(text: string, start: number, match: RegExpExecArray): [number, number] {
  const [, name = '', nameQuote, separator] = match;
  const quote = /^\\{0,7}["']/.exec(text.slice(start, start + 8))?.[0];
  if (quote) return [start + quote.length, closingQuote(text, start + quote.length, quote)];
  if (text[start] === '[' || text[start] === '{') {
    if (!text.startsWith(MASK, start)) return [start, closingBracket(text, start)];
  }
  const isHeader = !nameQuote && separator === ':' && HEADER_NAME.test(name);
  const hasScheme = /^(?:bearer|basic) /i.test(text.slice(start, start + 7));
  const end = isHeader ? /[\r\n]|\\[rn]/g : nameQuote ? /[\s,}\]]/g : /[\s&"]|[,;](?=\s|\w+=)/g;
  end.lastIndex = hasScheme ? text.indexOf(' ', start) + 1 : start;
  return [start, end.exec(text)?.index ?? text.length];
}

function closingQuote(text: string, from: number, quote: string): number {
  const escapes = quote.length - 1;
  let backslashes = 0;
  for (let at = from; at < text.length; at++) {
    // In JSON inside JSON, `\"` closes a string and `\\\"` does not.
    if (text[at] === quote.at(-1) && backslashes % (2 * escapes + 2) === escapes)
      return at - escapes;
    backslashes = text[at] === '\\' ? backslashes + 1 : 0;
  }
  return text.length;
}

function closingBracket(text: string, start: number): number {
  const tokens = /[[\]{}]|\\{0,7}["']/g;
  tokens.lastIndex = start;
  for (let depth = 0, token; (token = tokens.exec(text)?.[0]);) {
    if ('[{'.includes(token)) depth++;
    else if (!']}'.includes(token)) {
      tokens.lastIndex = closingQuote(text, tokens.lastIndex, token) + token.length;
    } else if (--depth === 0) return tokens.lastIndex;
  }
  return text.length;
}
