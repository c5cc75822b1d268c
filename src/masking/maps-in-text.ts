// JSON, YAML and printed objects in which a member is a secret because of what stands around it.
import type { Search } from './search.js';
import { plainName } from './secret-names.js';
import { closingBracket, nextMatch, textBefore, valueRange } from './syntax.js';

const VALUE_END = /[\s,}\]]/g;
const BRACE = /[{}]/g;
/** Not the last word of a phrase, as in Zod's "Invalid input: expected number". */
const MEMBER = /(?<!\w|Invalid )(\w{1,32})(\\{0,7}["']|) ?: ?/g;
/** How far from its label a value is looked for. */
const REACH = 512;

/** Hides the chosen members that start between two places, and returns how far it read. */
function hideMembers(
  search: Search,
  start: number,
  end: number,
  isSecret: (name: string) => unknown,
): number {
  let readTo = start;
  for (const { 0: whole, 1: name = '', 2: quote, index } of search.text
    .slice(start, end)
    .matchAll(MEMBER)) {
    const valueStart = start + index + whole.length;
    if (valueStart < readTo || !isSecret(name)) continue;
    const [from, to] = valueRange(search.text, valueStart, VALUE_END);
    search.hide(from, to, from === valueStart ? quote : '');
    readTo = to;
  }
  return Math.max(end, readTo);
}

const OPENING = /\{(?<=(\w{2,40})\\{0,7}["']? ?: ?\[?\s{0,16}\{)/g;

/** `"card":{"number":…}`. */
export function findSplitNames(search: Search): void {
  search.each(OPENING, ([, name = ''], start) => {
    const heading = search.names.headingOf(name);
    if (!heading) return start;
    const end = nextMatch(search.text, BRACE, start);
    return hideMembers(search, start, end, (member) => heading.members.get(plainName(member)));
  });
}

/** A label, or the last part of a path that is a list. */
const LABEL =
  /\b(?:name|key|path|field|property|param|instancePath)\\{0,7}["']? ?: ?(?:\[[^[\]{}]{0,160}?)?\\{0,7}["']?(?<![\w./-])([\w./-]{2,80})(?![\w./-])(?!\\{0,7}["']?,\s{0,32}\\{0,7}["']\w{1,80}\\{0,7}["']\s{0,32}[,\]])/gi;
const LABELLED = /^(?:value|received|input)$/i;

/** `{"name":"DB_PASSWORD","value":…}`, in either order, and the same as an item of a YAML list. */
export function findLabelledValues(search: Search): void {
  const { text, names } = search;
  let readTo = 0;
  search.each(LABEL, ({ 1: label = '', index }, labelEnd) => {
    const secrecy = names.secrecyOfKey(label);
    if (!secrecy || secrecy === 'plural') return labelEnd;
    const before = textBefore(text, index, Math.min(REACH, index - readTo));
    const start = index - (before.split(/[{}]|\n *- /).at(-1)?.length ?? 0);
    const length = text.slice(labelEnd, labelEnd + REACH).search(/\}|\n *- |$/);
    readTo = hideMembers(search, start, labelEnd + length, (name) => LABELLED.test(name));
    return readTo;
  });
}

const SECRET_KIND = /\bkind\\{0,7}["']?: ?\\{0,7}["']?Secret(?:List)?\b/;
const DATA = /\b(?:data|stringData)(\\{0,7}["']|): ?(?=\{|\r?\n)/g;

/** The data of a Kubernetes Secret, as JSON or YAML. */
export function findSecretData(search: Search): void {
  const { text } = search;
  if (!SECRET_KIND.test(text)) return;
  search.each(DATA, ({ 1: quote, index }, start) => {
    if (text[start] === '{') {
      const end = closingBracket(text, start);
      search.hide(start, end, quote);
      return end;
    }
    // A YAML block runs while its lines are indented further than its name.
    const indent = /[ -]*$/.exec(textBefore(text, index, 32))?.[0].length ?? 0;
    const end = nextMatch(text, new RegExp(`\\n(?! {${indent + 1}}|\\r?\\n)`, 'g'), start);
    search.hide(Math.min(nextMatch(text, /\S/g, start), end), end);
    return end;
  });
}

const JWK_PART = /\b(?:[dpqk]|d[pq]|qi)\\{0,7}"?: ?\\{0,7}["']([\w-]+)/g;

/** The private parts of a JSON Web Key. */
export function findJwkParts(search: Search): void {
  if (!/\bkty\b/.test(search.text)) return;
  search.each(JWK_PART, ([, part = ''], end) => search.hide(end - part.length, end));
}
