import { type Field, stringsIn } from './fields.js';
import { type Found, unreadable } from './found.js';
import { COPY_NAME, namesNodeField, TELLING_FIELDS } from './shapes.js';
import { compareShown } from './shown.js';
import { TOKEN_WORDING } from './wording.js';

// A store may show a record's values beside the record, and a user may have typed a record into one
// of those values. The row's own record is then the largest, since it holds the others.

const NO_COPY = unreadable(
  'has the fields of an audit record, but not the record itself. A store that flattens records ' +
    "needs the Collector's keep-original.yaml, and an export with log.record.original",
);
const LOOSE_NODE = unreadable(
  'has part of an audit record, outside a "json" line or an OTLP request',
);

/** A field, and what is in it. */
type Searched = Field & { found: Found[] };

/** What the fields of a wrapper, or the cells of a CSV row, hold between them. */
export function readRow(fields: Field[], search: (value: unknown) => Found[]): Found[] {
  const searched = fields.map((field) => ({ ...field, found: search(field.value) }));
  const inKeysOf = (some: Field[]): Found[] =>
    some.flatMap(({ key }) => (key.includes(TOKEN_WORDING) ? search(key) : []));
  const main = largestOf(searched);
  if (!main && (showsRecord(fields) || hasUnclearCopy(searched))) return [NO_COPY];
  if (!main && isLooseNode(fields)) return [LOOSE_NODE];
  if (!main) return [...inKeysOf(fields), ...foundIn(searched)];

  const own = main.found[0] as Found;
  const beside = searched.filter((field) => field !== main);
  if (own.kind !== 'record' && beside.some(isSequenceField)) return [NO_COPY];
  const unrelated = own.kind === 'record' ? compareShown(own.record, beside, main.path) : beside;
  // A quotation may never be checked, so it can account for nothing else.
  if (own.isQuoted && !showsRecord(fields)) return [...inKeysOf(fields), ...foundIn(searched)];
  const inKeys = own.kind === 'record' ? inKeysOf(unrelated) : [];
  return [
    { ...own, isQuoted: false },
    ...inKeys,
    ...foundIn(withoutData(unrelated, contentOf(own))),
  ];
}

const foundIn = (fields: Searched[]): Found[] => fields.flatMap(({ found }) => found);

function contentOf(found: Found | undefined): unknown {
  if (found?.kind === 'otherFormat') return found.document ?? {};
  return found?.kind === 'record' ? found.record.attributes : undefined;
}

/** The field that is one record or one line in another format, or the largest of several. */
function largestOf(fields: Searched[]): Searched | undefined {
  const whole = fields.filter(({ found }) => found.length === 1 && contentOf(found[0]));
  if (whole.length < 2) return whole[0];
  const sizes = whole.map(({ found }) => JSON.stringify(contentOf(found[0])).length);
  return whole[sizes.indexOf(sizes.reduce((a, b) => Math.max(a, b)))];
}

/** Leaves out the fields that only repeat strings of `content`, under whatever name. */
function withoutData(fields: Searched[], content: unknown): Searched[] {
  const telling = fields.filter(({ found }) => found.length > 0);
  const strings = stringsIn(telling.length > 0 ? content : undefined);
  return telling.filter(({ value }) => ![value].flat().every((each) => strings.has(each)));
}

/** OCSF has the node too, under `unmapped`. */
function isSequenceField({ path }: Field): boolean {
  return /(?:^|(?<!unmapped)\.)audit\.sequence\.(?:stream|number)$/.test(path);
}

/** Whether a store would show these fields as an audit record. A logger's `audit: {…}` is none. */
function showsRecord(fields: Field[]): boolean {
  const isOfNode = (field: Field): boolean =>
    isSequenceField(field) ||
    /(?:^|\.)(?:Attributes\.audit\.|attributes\.audit\.auditId$)/.test(field.path) ||
    TELLING_FIELDS.some((name) => field.key === name || field.key.endsWith(`.${name}`));
  const hasToken = (value: unknown): boolean =>
    typeof value === 'string' && value.includes(`(${TOKEN_WORDING}: `);
  const filled = fields.filter(({ value }) => (value ?? '') !== '');
  return (
    filled.some(isOfNode) ||
    (filled.some(({ value }) => hasToken(value)) &&
      filled.some(({ key }) => namesNodeField(key))) ||
    (hasToken(filled.find(({ path }) => path === 'Body')?.value) &&
      filled.some(({ path }) => path === 'SeverityText'))
  );
}

/** Several records where one belongs, so that the fields beside them could be compared with none. */
function hasUnclearCopy(fields: Searched[]): boolean {
  const holders = fields.filter(({ found }) => found.some(({ kind }) => kind === 'record'));
  if (holders.length === 0) return false;
  return (
    holders.some(({ path }) => COPY_NAME.test(path)) ||
    fields.some(({ path }) => namesNodeField(path.replace(/^.*?\.(?=audit\.)/, '')))
  );
}

/** The `audit` node under another name, or as OTLP has it. */
function isLooseNode(fields: Field[]): boolean {
  const has = (end: string): boolean => fields.some(({ path }) => `.${path}`.endsWith(end));
  const holds = (pairs: unknown, name: string): boolean =>
    Array.isArray(pairs) && pairs.some((pair) => pair?.key === name);
  return (
    (has('.auditId') && has('.sequence.stream')) ||
    fields.some(({ value }) => holds(value, 'auditId') && holds(value, 'sequence'))
  );
}

export function isFromStore(fields: Field[]): boolean {
  return fields.some(({ path }) => path.includes('audit.') || COPY_NAME.test(path));
}
