// SQL statements, and what databases say about them.
import type { Search } from './search.js';
import type { SecretNames } from './secret-names.js';
import { closingBracket, nextMatch, textBefore, valueRange } from './syntax.js';

const STATEMENT =
  /\b(?:select\s[^]{0,256}?\bfrom|into\s{1,8}\S{1,80}\s{0,8}(?:\(|values|set)|update\s{1,8}\S{1,80}\s{1,8}set|delete\s{1,8}from|where\s{1,8}\S{1,80} ?(?:=|in\b|i?like\b))/i;
const COMPARISON =
  /(?<![\w$])(\w{1,64})\\?["`\]]?\)?\s{0,8}(?:=|<>|!=|\s(?:not )?(?:i?like|in)\b)\s{0,8}/gi;
const INSERT =
  /\b(?:into|insert)\s{1,8}(?:([^\s(]{1,128})\s{0,8})?(?:\(([^()]{1,4096})\)\s{0,8})?(?:output [^()]{1,256}? )?values?\s{0,8}(?=\()/gi;
/** Tables that hold secrets, for a statement that does not name its columns. */
const ACCOUNT_TABLE = /(?:users?|accounts?|logins?|sessions?)\W{0,2}$/i;
/** The start of a literal, a word or placeholder, or any other character. */
const TOKEN = /\s*(?:([a-z]?'|\\?"|\$\$)|([$:@]?[\w.]+|`[^`]{0,64}`)|([^]))/iy;

function isStatement(text: string): boolean {
  return STATEMENT.test(text);
}

/** Where the first statement starts, or `Infinity`. */
export function statementStart(text: string): number {
  return STATEMENT.exec(text)?.index ?? Infinity;
}

/** Whether a statement names a secret column, or sets a password, so that a parameter may be one. */
export function namesSecret(statement: string, names: SecretNames): boolean {
  const words = statement.slice(0, 8192).match(/\w{1,64}/g) ?? [];
  return words.some((word) => names.secrecyOf(word) ?? /^identified$/i.test(word));
}

/** `password = crypt('…', …)` and `token in ('…', '…')`. */
export function findComparisons(search: Search): void {
  let isSql: boolean | undefined;
  search.each(COMPARISON, ([, column = ''], start) => {
    if (!isSecretColumn(search, column) || !(isSql ??= isStatement(search.text))) return start;
    search.known.hasSecretColumn = true;
    return readExpression(search, start, () => true);
  });
}

/** The values that an `insert` gives its secret columns, in every row. */
export function findInsertedValues(search: Search): void {
  search.each(INSERT, ([, table = '', columns], start) => {
    const secret = columns?.split(',').map((column) => isSecretColumn(search, column));
    const mayHoldSecret = secret
      ? secret.includes(true)
      : ACCOUNT_TABLE.test(table) || search.names.isMentionedIn(table);
    if (!mayHoldSecret) return start;
    search.known.hasSecretColumn = true;
    for (let at = start; ;) {
      at = readExpression(search, at, (column) => secret?.[column] ?? true);
      const nextRow = /^\s*,\s*(?=\()/.exec(search.text.slice(at, at + 64));
      if (!nextRow) return at;
      at += nextRow[0].length;
    }
  });
}

const PARAMETERS = /(?:^|\s|(\\n))params: |-- PARAMETERS: /g;
const FRAMES = /\n {4}at /g;
const FRAMES_IN_JSON = /\\n {4}at |(?<!\\)"(?=[,}\]]|$)/g;

/** The parameters that Drizzle and TypeORM print after a statement, up to the stack's frames. */
export function findParameters(search: Search): void {
  const { text } = search;
  if (!/^params: |Failed query/.test(text) && !isStatement(text)) return;
  search.each(PARAMETERS, ([, escapedLineEnd], start) => {
    const end = nextMatch(text, escapedLineEnd ? FRAMES_IN_JSON : FRAMES, start);
    search.hide(start, end);
    return end;
  });
}

const STATEMENT_MEMBER = /\b(?:sql|query|text|statement)\\{0,7}"?: ?(?=\\{0,7}["'`])/g;
const PARAMETER_LIST = /\b(?:parameters|params|bindings|bind|values)(\\{0,7}"|): ?(?=[[{])/g;

/** The parameters in the JSON or the printed form of an error whose statement names a secret. */
export function findParameterLists(search: Search): void {
  const { text, names } = search;
  let mayHoldSecret = false;
  search.each(STATEMENT_MEMBER, (_, start) => {
    const [from, to] = valueRange(text, start, /\s/g);
    const statement = text.slice(from, to);
    mayHoldSecret ||= isStatement(statement) && namesSecret(statement, names);
    return to;
  });
  if (!mayHoldSecret) return;
  search.each(PARAMETER_LIST, ([, quote], start) => {
    const end = closingBracket(text, start);
    search.hide(start, end, quote);
    return end;
  });
}

const UNCONVERTED =
  /invalid input (?:syntax|value) for [\w ]{1,64}: (\\?")([^]*?)(?=\1(?:$|\n|\\n|["'`,])|$)|value \\?"([\d.-]{1,512})(?=\\?" is out of range)/g;

/** The message names no column, so the input is hidden if the statement has any secret one. */
export function findUnconvertedInput(search: Search): void {
  findComparisons(search);
  findInsertedValues(search);
  if (!search.known.hasSecretColumn) return;
  search.each(UNCONVERTED, ([, , text, number], end) =>
    search.hide(end - (text ?? number ?? '').length, end),
  );
}

const KEY_COLUMNS = /\(([^=\n]{1,256}?)\) ?= ?\(/g;
const KEY_END = /\)(?: already exists| is (?:not|still|dup)| conflicts with|\.?(?=$|\n|\\n|["`]))/g;

/** Postgres's `Key (tenant, api_token)=(7, …)`. Its values have no quotes. */
export function findKeyValues(search: Search): void {
  search.each(KEY_COLUMNS, ([, columns = ''], start) => {
    const secret = columns.split(', ').map((column) => namesSecret(column, search.names));
    if (!secret.includes(true)) return start;
    const end = nextMatch(search.text, KEY_END, start);
    const values = search.text.slice(start, end).split(', ');
    if (values.length !== secret.length) search.hide(start, end);
    else {
      let at = start;
      for (const [column, { length }] of values.entries()) {
        if (secret[column]) search.hide(at, at + length);
        at += length + 2;
      }
    }
    return end;
  });
}

/** Numbers under a plural such as `tokens` are counts. */
function isSecretColumn({ names }: Search, column: string): boolean {
  const secrecy = names.secrecyOf(column.slice(-80).replace(/[\s"`[\]\\]/g, ''));
  return secrecy !== undefined && secrecy !== 'plural';
}

/**
 * Reads a literal, a call, a `case … end` or a list in brackets, and returns where it ends. Hides
 * the literals in those items of the list that `isSecret` picks.
 */
function readExpression(
  search: Search,
  start: number,
  isSecret: (item: number) => boolean,
): number {
  const { text } = search;
  let at = start;
  for (let depth = 0, item = 0; ;) {
    TOKEN.lastIndex = at;
    const [token, quote, word = '', mark] = TOKEN.exec(text) ?? [];
    if (token === undefined) return at;
    at += token.length;
    if (quote) {
      const closer = quote.replace(/^[a-z]/i, '');
      const end = literalEnd(text, at, closer);
      // Double quotes make a literal in MySQL's lists, and elsewhere a name.
      const isName = closer.endsWith('"') && (text[start] !== '(' || depth > 1);
      if (isSecret(item) && !isName) search.hide(at, end);
      at = end + closer.length;
    } else if (mark === '(' || /^case$/i.test(word)) depth++;
    else if (mark === ')' || /^end$/i.test(word)) depth--;
    else if (mark === ',' && depth === 1) item++;
    else if (/^(?:\d{3,}|0x\w+)$/.test(word) && isSecret(item)) search.hide(at - word.length, at);
    if (depth <= 0 && !(word && text[at] === '(')) return at;
  }
}

/** A quote is escaped by another. In MySQL, but not in Postgres, a backslash escapes it too. */
function literalEnd(text: string, from: number, closer: string): number {
  for (let at = from; at < text.length; at++) {
    if (text.startsWith(closer, at)) {
      const next = text.slice(at + closer.length, at + closer.length + 2);
      if (next.startsWith(closer)) at += 2 * closer.length - 1;
      // A word cannot follow a literal, so this quote was escaped in some way.
      else if (!/^\w/.test(next)) return at;
    } else if (text[at] === '\\' && !endsPostgresLiteral(text, at)) at++;
  }
  return text.length;
}

function endsPostgresLiteral(text: string, backslash: number): boolean {
  return (
    /^'(?:[,)]| where|$)/i.test(text.slice(backslash + 1, backslash + 8)) &&
    !textBefore(text, backslash, 512).includes('`')
  );
}
