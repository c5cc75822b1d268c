import { isPermission } from './permissions.js';
import type { Search } from './search.js';
import { plainName, type Secrecy, STEMS } from './secret-names.js';
import { statementStart } from './statements.js';
import { nextMatch, textBefore, valueRange } from './syntax.js';

/** Joi puts a coloured footnote between a name and its colon. */
const FOOTNOTE = String.raw`(?: (?:\x1b|\\u001b)\[31m\[[\d, ]{1,16}\](?:\x1b|\\u001b)\[0m)?`;
const SEPARATOR = String.raw`(\\{0,7}["'\x60]|)${FOOTNOTE}[ \t]{0,8}(=>|=|:(?!:))[ \t]{0,8}`;
const IN_NAME = String.raw`[\w.%[\]-]`;

/** `name=`, `name:`, `"name":`, `\"name\":` or `name =>`, up to where the value starts. */
const ANY_ASSIGNMENT = new RegExp(`(?<!${IN_NAME})(${IN_NAME}{1,80})${SEPARATOR}`, 'g');
/** The same, but quicker: it starts at a built-in stem, and looks back for the whole name. */
const LIKELY_ASSIGNMENT = new RegExp(
  `(?:${STEMS.join('|')})${IN_NAME}{0,64}(?=[\\\\"'\`\\s:=])(?<=(${IN_NAME}{1,80}))${SEPARATOR}`,
  'gi',
);

const HEADER_NAME = /(?:authorization|cookie)$/i;
const LINE_END = /[\r\n]|\\[rn]/g;
/** A header in quotes, as on a command line, ends with them. */
const QUOTED_LINE_END: Record<string, RegExp> = {
  '"': /[\r\n]|\\[rn]|(?<!\\)"(?![^\s,}\]])/g,
  "'": /[\r\n]|\\[rn]|'(?![^\s,}\]])/g,
};
const MEMBER_END = /[\s,}\]]/g;
const WORD_END = /[\s&"]|'(?!\S)|[,;](?=\s|\w{1,64}=)/g;

/** After these a plain word is no secret, since tokens are not words. A password may be one. */
const RANDOM_SECRET = /(?:tokens?|auth|authorization|credentials?|keys?|jwt|card)$/i;
const PLAIN_WORD = /^(?!bearer |basic |token )[a-z][a-z-]{0,13}(?:[\s.,:;)/]|$)/i;
/** How scopes and error messages go on, as in `secrets:read` and "wrong password: try again". */
const USUAL_WORD =
  /^(?:read|write|list|get|set|create|update|delete|manage|view|reset|change|rotate|revoke|not?|yes|too|try|must|should|cannot|user|access|permission|invalid|missing|expired|required|unknown|failed|denied|wrong|incorrect|success|changed|updated|string|number)(?:[\s.,:;)/]|\\?["'](?![^\s.,;)}\]])|$)|^(?:path|cast to|validator|string must|expected|is|got|at least|value) /i;
/** In SQL: a placeholder, another column, a keyword or a call. `statements.ts` looks inside calls. */
const SQL_WITHOUT_VALUE =
  /^(?:(?:\?|\$\d{1,4}|[:@]\w{1,40}|default|["`]?\w{1,40}["`]?\.["`]?[a-z_]{1,40}["`]?)(?:[\s,;):]|\\?"|'(?![^\s,}])|$)|\w{1,40}\(|case\s)/i;

/** Finds each value that a text puts behind a secret's name. */
export function findAssignments(search: Search): void {
  const { text, names } = search;
  let sqlStart: number | undefined;
  search.each(names.extraStems ? ANY_ASSIGNMENT : LIKELY_ASSIGNMENT, (match, start) => {
    const [whole, name = '', nameQuote = '', separator] = match;
    const before = textBefore(text, text.lastIndexOf(name, match.index), 24);
    // Without quotes, a dotted name may be a file, as in `password.js:12`.
    const secrecy = nameQuote ? names.secrecyOfKey(name) : secrecyInProse(search, name, before);
    // A map under `token` or `authorization` is a section: its members are judged one by one.
    if (!secrecy || (secrecy === 'section' && text[start] === '{')) return start;
    const next = text.slice(start, start + 96);
    const isLabel = !nameQuote && separator === ':';
    if (isLabel && isProse(name, before, next, whole.endsWith(' '))) return start;
    // A connection string beside a statement is no part of it, whatever its password looks like.
    const mayBeSql = separator === '=' && !/; ?$/.test(before) && SQL_WITHOUT_VALUE.test(next);
    if (mayBeSql && (sqlStart ??= statementStart(text)) < start) return start;

    const isHeader = isLabel && HEADER_NAME.test(name);
    const lineEnd = QUOTED_LINE_END[before.slice(-1)] ?? LINE_END;
    const bareEnd = isHeader ? lineEnd : nameQuote ? MEMBER_END : WORD_END;
    const scheme = /^(?:bearer|basic) /i.exec(next)?.[0];
    const [from, to] = scheme
      ? [start, nextMatch(text, bareEnd, start + scheme.length)]
      : valueRange(text, start, bareEnd);
    const value = text.slice(from, to);
    if (secrecy === 'plural' && /^\d+$/.test(value)) return to;
    if (isPermission(value) && isInPermissions(text, start) && !names.extra.has(name)) return to;
    search.hide(from, to, from === start && separator !== '=' ? nameQuote : '');
    return to;
  });
}

/** In a sentence, a name may be two words: "API key: …". */
function secrecyInProse({ names }: Search, name: string, before: string): Secrecy | undefined {
  const previous = /(\w+) $/.exec(before)?.[1];
  const heading = previous === undefined ? undefined : names.headingOf(previous);
  return names.secrecyOf(name) ?? heading?.members.get(plainName(name));
}

/** Spares "invalid token: expired", `token:create`, `auth:12:5`, and `secret:db` in an ARN. */
function isProse(name: string, before: string, next: string, isSpaced: boolean): boolean {
  const isHeader = /^x-|^api-?key$/i.test(name);
  if (USUAL_WORD.test(next) || (RANDOM_SECRET.test(name) && !isHeader && PLAIN_WORD.test(next)))
    return true;
  if (isSpaced) return false;
  // A port, or a password that the shapes for URLs know better.
  if (before.endsWith('://') && /^(?:\d{1,5}(?:[/?\s"]|$)|[^\s/]*@)/.test(next)) return true;
  return /^\d+:\d+(?:[)\s]|$)/.test(next) || (/^secrets?$/.test(name) && /[:/]$/.test(before));
}

function isInPermissions(text: string, at: number): boolean {
  const before = textBefore(text, at, 512);
  const opening = before.lastIndexOf('{');
  return (
    !before.includes('}', opening) &&
    /\b(?:permissions|scopes)\\*["']?: ?$/i.test(textBefore(before, Math.max(0, opening), 24))
  );
}
