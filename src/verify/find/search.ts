import { isObject } from '../../options.js';
import { MAX_MARKS, MAX_WRAPPING } from '../limits.js';
import { type Field, fieldsOf, stringsIn } from './fields.js';
import {
  type ExportedRecord,
  type Found,
  isChained,
  type Members,
  sequenceOf,
  unreadable,
} from './found.js';
import { timeOf } from './json.js';
import { isRequest, readRequest } from './otlp.js';
import { type Allowance, piecesOf } from './pieces.js';
import { compareShown, COPY_NAME } from './shown.js';
import { criPartOf, entryPartOf, type Part } from './split-lines.js';
import {
  isOtherFormat,
  isSaagieLine,
  looksLikeRecord,
  mayBeOurs,
  TOKEN_WORDING,
} from './wording.js';

// The one rule for wrappers: a record may be any map in a document, or the whole of any string.
// What is inside a record is data, and is never searched.

export interface Scope {
  /** How many strings this text is inside. */
  depth: number;
  allowance: Allowance;
  /** Takes a part of a split line, and returns the line if that completes it. */
  join: ((part: Part) => Buffer | undefined) | undefined;
}

export function newScope(join?: Scope['join']): Scope {
  return { depth: 0, allowance: { marks: MAX_MARKS }, join };
}

const LINE_MEMBERS = new Set(
  'Timestamp SeverityText InstrumentationScope Caller Function Body Resource Attributes TraceId SpanId'.split(
    ' ',
  ),
);
/** What a machine puts before a line: `kubectl logs`, a container runtime, or `docker compose`. */
const MACHINE_PREFIX =
  /^(?:[\s\ufeff[,"]|pod\/[^\s\]]+\]|\d{4}-\d\d-\d\dT\S+\s|std(?:out|err) [PF] |[\w.-]+ +\| )*$/;
const MAX_PREFIX_LENGTH = 1000;
const NO_COPY = unreadable(
  'has the fields of an audit record, but not the record itself. A store that flattens records ' +
    "needs the Collector's keep-original.yaml, and an export with log.record.original",
);

/** All that a line holds. Any text may stand before, between and after its documents. */
export function* searchLine(text: string, scope: Scope): Generator<Found> {
  if (text[0] !== '{' && isSaagieLine(text)) return yield { kind: 'otherFormat' };
  let rest = '';
  for (const piece of piecesOf(text, scope.allowance, scope.depth === 0)) {
    if (piece.kind === 'unfinished') yield { kind: 'unfinished' };
    else if (piece.kind !== 'json') rest += piece.text;
    else {
      const found = searchValue(piece.value, scope);
      const isInDoubt =
        piece.isAmbiguous &&
        (found.some(({ kind }) => kind === 'record') || looksLikeRecord(piece.text));
      yield* isInDoubt ? [unreadable('has a key twice, or a number that is too large')] : found;
      if (piece.isAmbiguous && piece.text.includes(TOKEN_WORDING)) yield { kind: 'wording' };
    }
  }
  if (rest === '') return;
  if (looksLikeRecord(rest)) yield unreadable('holds an audit record but is not valid JSON');
  else if (rest.includes(TOKEN_WORDING)) yield { kind: 'wording' };
}

function searchValue(value: unknown, scope: Scope): Found[] {
  if (typeof value === 'string') return searchString(value, scope);
  if (Array.isArray(value)) return value.flatMap((member) => searchValue(member, scope));
  if (!isObject(value)) return [];
  if (isOtherFormat(value)) return [{ kind: 'otherFormat', document: value }];
  if (isRequest(value)) return searchRequest(value, scope);
  if (isJsonLine(value)) return searchJsonLine(value, scope);
  const fields = fieldsOf(value, isRecognised);
  const part = scope.join && !isFromStore(fields) ? entryPartOf(value) : undefined;
  if (!part) return searchRow(fields, scope);
  const others = fields.filter(({ path }) => path !== 'log');
  return [...searchPart(part, scope), ...searchRow(others, scope)];
}

function isRecognised(map: Members): boolean {
  return isJsonLine(map) || isRequest(map) || isOtherFormat(map);
}

function isJsonLine(map: Members): boolean {
  const { Attributes: attributes } = map;
  if (!isObject(attributes)) return false;
  // A back end that flattens would show the second kind as an audit record too.
  if (!isObject(attributes.audit) && attributes['audit.auditId'] === undefined) return false;
  if (map.Timestamp !== undefined) return true;
  // With no time it is a damaged line, unless it has the marks of a store's document.
  return (
    Object.keys(map).every((key) => LINE_MEMBERS.has(key)) &&
    'log.record.uid' in attributes &&
    !Object.keys(attributes).some((key) => COPY_NAME.test(key))
  );
}

function searchString(text: string, scope: Scope, isLine = false): Found[] {
  if (scope.depth >= MAX_WRAPPING)
    return looksLikeRecord(text) ? [unreadable('has a record inside too many wrappers')] : [];
  const part = scope.join && /^\S+ std(?:out|err) [PF]/.test(text) && criPartOf(Buffer.from(text));
  if (part) return searchPart(part, scope);
  if (!mayBeOurs(text)) return [];
  const found = [...searchLine(text, { ...scope, depth: scope.depth + 1 })];
  const start = text.indexOf('{');
  const isWhole =
    isLine ||
    (start >= 0 && start < MAX_PREFIX_LENGTH && MACHINE_PREFIX.test(text.slice(0, start)));
  return isWhole ? found : found.map((each) => ({ ...each, isQuoted: true }));
}

function searchPart(part: Part, scope: Scope): Found[] {
  // The line may be a part in its turn, which must not be joined with the parts around it.
  const line = scope.join?.({ ...part, channel: `${scope.depth} ${part.channel}` });
  return line ? searchString(line.toString(), { ...scope, depth: scope.depth + 1 }, true) : [];
}

function searchRequest(request: Members, scope: Scope): Found[] {
  return readRequest(request, {
    record: (record, beside) => withBeside(record, fieldsOf(beside, isRecognised), scope),
    other: (value) => searchValue(value, scope),
  });
}

function searchJsonLine(line: Members, scope: Scope): Found[] {
  const record: ExportedRecord = {
    time: timeOf(line, 'Timestamp') ?? '',
    severity: line.SeverityText,
    body: line.Body,
    resource: isObject(line.Resource) ? line.Resource : {},
    attributes: line.Attributes as Members,
    traceId: line.TraceId,
    spanId: line.SpanId,
  };
  const others = Object.keys(line).filter((key) => !LINE_MEMBERS.has(key));
  const beside =
    others.length === 0
      ? []
      : fieldsOf(Object.fromEntries(others.map((key) => [key, line[key]])), isRecognised);
  // A store may have parsed the line into these members, and have kept its text beside them.
  for (const { value } of [...addedCopiesOf(record), ...beside]) {
    const copy = typeof value === 'string' && onlyRecordOf(searchString(value, asData(scope)));
    if (copy && sequenceOf(copy).stream === sequenceOf(record).stream)
      return searchRow(fieldsOf(line, isRecognised), scope);
  }
  return withBeside(record, beside, scope);
}

/** A record that stands as a map. Its strings are data, but for a copy that was added on the way. */
function withBeside(record: ExportedRecord, beside: Field[], scope: Scope): Found[] {
  const found: Found[] = [{ kind: 'record', record }];
  for (const { key, value } of isChained(record) ? addedCopiesOf(record) : []) {
    const inside = searchValue(value, asData(scope));
    record.copy ??= onlyRecordOf(inside);
    if (inside.some(({ kind }) => kind === 'unreadable')) record.contradictedBy ??= key;
  }
  if (beside.length === 0) return found;
  const others = compare(record, beside, '').filter(({ value }) => typeof value !== 'string');
  return found.concat(others.flatMap(({ value }) => searchValue(value, asData(scope))));
}

function addedCopiesOf(record: ExportedRecord): Field[] {
  const { attributes } = record;
  if (!('log.record.original' in attributes || 'otel.log.original' in attributes)) return [];
  const covers = [sequenceOf(record).covers].flat();
  return ['otel.log.original', 'log.record.original']
    .filter((key) => key in attributes && !covers.includes(key))
    .map((key) => ({ path: `Attributes.${key}`, key, value: attributes[key] }));
}

/**
 * The fields of a wrapper, or the cells of a CSV row. A store may show a record's values beside it,
 * and a user may have typed a record into one. The real one is the largest, since it holds the others.
 */
export function searchRow(fields: Field[], given: Scope): Found[] {
  const scope = isFromStore(fields) ? asData(given) : given;
  const results = new Map<Field, Found[]>();
  function search(field: Field): Found[] {
    const found = results.get(field) ?? searchValue(field.value, scope);
    results.set(field, found);
    return found;
  }
  const outsideNode = fields.filter(({ path }) => !path.includes('audit.'));
  const main = largestOf(outsideNode, search) ?? largestOf(fields, search);
  let others = fields.filter((field) => field !== main?.field);
  if (main?.found.kind === 'record') others = compare(main.found.record, others, main.field.path);
  else if (main ? others.some(isSequenceField) : showsRecord(fields)) return [NO_COPY];
  return [
    // What a store shows as a record is no mere quotation.
    ...(main
      ? [
          main.found.isQuoted && showsRecord(fields)
            ? { ...main.found, isQuoted: false }
            : main.found,
        ]
      : []),
    ...withoutData(others, main?.content, search).flatMap(search),
    ...fields.flatMap(({ key }) => (key.includes(TOKEN_WORDING) ? searchString(key, scope) : [])),
  ];
}

/** The field that is one record or one line in another format, or the largest of several. */
function largestOf(
  fields: Field[],
  search: (field: Field) => Found[],
): { field: Field; found: Found; content: unknown } | undefined {
  const whole = fields.flatMap((field) => {
    const [found, second] = search(field);
    if (!found || second) return [];
    if (found.kind === 'record')
      return [{ field, found: found as Found, content: found.record.attributes as unknown }];
    return found.kind === 'otherFormat' ? [{ field, found, content: found.document }] : [];
  });
  if (whole.length < 2) return whole[0];
  const sizes = whole.map(({ content }) => JSON.stringify(content)?.length ?? 0);
  return whole[sizes.indexOf(sizes.reduce((a, b) => Math.max(a, b)))];
}

/** Notes on the record how the fields beside it compare. Returns those that have nothing to do with it. */
function compare(record: ExportedRecord, fields: Field[], copyPath: string): Field[] {
  const { compared, contradictedBy, added } = compareShown(fields, record, copyPath);
  record.contradictedBy ??= contradictedBy;
  if (added.length > 0) record.addedBeside = added.concat(record.addedBeside ?? []);
  return fields.filter((field) => !compared.has(field));
}

/** Leaves out the fields that only repeat a string of `content`, under whatever name. */
function withoutData(
  fields: Field[],
  content: unknown,
  search: (field: Field) => Found[],
): Field[] {
  const telling = fields.filter((field) => search(field).length > 0);
  if (telling.length === 0 || !content) return telling;
  const strings = stringsIn(content);
  return telling.filter(({ value }) => ![value].flat().every((each) => strings.has(each)));
}

/** OCSF has the node too, under `unmapped`. */
const isSequenceField = ({ path, value }: Field): boolean =>
  value !== '' && /(?:^|(?<!unmapped)\.)audit\.sequence\.(?:stream|number)$/.test(path);

/** Whether a store would show these fields as an audit record. A logger's `audit: {…}` is none. */
function showsRecord(fields: Field[]): boolean {
  const isLineBody = ({ path, value }: Field): boolean =>
    path === 'Body' && typeof value === 'string' && value.includes(`(${TOKEN_WORDING}: `);
  return (
    fields.some(
      (field) =>
        isSequenceField(field) ||
        /(?:^|\.)(?:Attributes\.audit\.|attributes\.audit\.auditId$)/.test(field.path) ||
        /(?:^|\.)audit\.auditId$/.test(field.key),
    ) ||
    (fields.some(isLineBody) && fields.some(({ path }) => path === 'SeverityText'))
  );
}

function isFromStore(fields: Field[]): boolean {
  return fields.some(({ path }) => path.includes('audit.') || COPY_NAME.test(path));
}

/** For values that may turn out to be data, which must leave no part of a line behind. */
const asData = (scope: Scope): Scope => ({ ...scope, join: undefined });

function onlyRecordOf([found, second]: Found[]): ExportedRecord | undefined {
  return found?.kind === 'record' && !found.isQuoted && !second ? found.record : undefined;
}
