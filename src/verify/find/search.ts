import { isObject } from '../../options.js';
import { MAX_WRAPPING } from '../limits.js';
import { type Field, fieldsOf } from './fields.js';
import {
  type ExportedRecord,
  type Found,
  isChained,
  type Members,
  membersOutside,
  sequenceOf,
  unreadable,
} from './found.js';
import { ParseBudget, timeOf } from './json.js';
import { readRequest } from './otlp.js';
import { piecesOf } from './pieces.js';
import { isFromStore, readRow } from './row.js';
import { isJsonLine, isOtherFormat, isRequest, isSaagieLine, LINE_MEMBERS } from './shapes.js';
import { compareShown } from './shown.js';
import { criPartOf, entryPartOf, type Part } from './split-lines.js';
import { looksLikeRecord, mayBeOurs, streamNamedIn, TOKEN_WORDING } from './wording.js';

// The one rule for wrappers: a record may be any map in a document, or the whole of any string.
// What is inside a record is data, and is never searched.

export interface Scope {
  /** How many strings this text is inside. */
  depth: number;
  budget: ParseBudget;
  /** Takes a part of a split line, and returns the line if that completes it. */
  join: ((part: Part) => Buffer | undefined) | undefined;
}

export function newScope(join?: Scope['join']): Scope {
  return { depth: 0, budget: new ParseBudget(), join };
}

/**
 * What a machine puts before a line: `kubectl logs`, a container runtime, or `docker compose`. Or a
 * member's name, where a record was cut at a comma.
 */
const MACHINE_PREFIX =
  /^(?:[\s\ufeff[,"]|pod\/[^\s\]]+\]|\d{4}-\d\d-\d\dT\S+\s|std(?:out|err) [PF] |[\w.-]+ +\| |\w+":)*$/;
const MAX_PREFIX_LENGTH = 1000;

/** All that a line holds. Any text may stand before, between and after its documents. */
export function* searchLine(text: string, scope: Scope): Generator<Found> {
  if (text[0] !== '{' && isSaagieLine(text)) return yield { kind: 'otherFormat' };
  let rest = '';
  for (const piece of piecesOf(text, scope.budget, scope.depth === 0)) {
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
  // journald writes a message as a list of bytes if it holds a character that cannot be printed.
  if (isListOfBytes(value)) return searchString(Buffer.from(value).toString(), scope);
  if (Array.isArray(value)) return value.flatMap((member) => searchValue(member, scope));
  if (!isObject(value)) return [];
  if (isOtherFormat(value)) return [{ kind: 'otherFormat', document: value }];
  if (isRequest(value)) return searchRequest(value, scope);
  if (isJsonLine(value)) return searchJsonLine(value, scope);
  const fields = fieldsOf(value);
  const part = scope.join && !isFromStore(fields) ? entryPartOf(value) : undefined;
  if (!part) return searchRow(fields, scope);
  const others = fields.filter(({ path }) => path !== 'log');
  return [...searchPart(part, scope), ...searchRow(others, scope)];
}

function isListOfBytes(value: unknown): value is number[] {
  return (
    Array.isArray(value) &&
    value.every((each) => typeof each === 'number' && each === (each & 0xff))
  );
}

/** A string is whole if only a machine's prefix stands before its JSON. Any other is a quotation. */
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
  if (isWhole) return found;
  const namedStream = streamNamedIn(text);
  return found.map((each) => ({ ...each, isQuoted: true, namedStream }));
}

function searchPart(part: Part, scope: Scope): Found[] {
  // The line may be a part in its turn, which must not be joined with the parts around it.
  const line = scope.join?.({ ...part, channel: `${scope.depth} ${part.channel}` });
  return line ? searchString(line.toString(), { ...scope, depth: scope.depth + 1 }, true) : [];
}

function searchRequest(request: Members, scope: Scope): Found[] {
  return readRequest(request, {
    record: (record, beside) => checkBeside(record, fieldsOf(beside), scope),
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
  const beside = fieldsOf(membersOutside(LINE_MEMBERS, line));
  // A store may have parsed the line into these members, and have kept its text beside them.
  for (const { value } of [...addedCopiesOf(record), ...beside]) {
    const copy =
      typeof value === 'string' && onlyRecordOf(searchString(value, withoutJoining(scope)));
    if (copy && sequenceOf(copy).stream === sequenceOf(record).stream)
      return searchRow(fieldsOf(line), scope);
  }
  return checkBeside(record, beside, scope);
}

/** A record that stands as a map. Its strings are data, but for a copy that was added on the way. */
function checkBeside(record: ExportedRecord, beside: Field[], scope: Scope): Found[] {
  const found: Found[] = [{ kind: 'record', record }];
  for (const { key, value } of isChained(record) ? addedCopiesOf(record) : []) {
    const inside = searchValue(value, withoutJoining(scope));
    record.copy ??= onlyRecordOf(inside);
    if (inside.some(({ kind }) => kind === 'unreadable')) record.contradictedBy ??= key;
  }
  if (beside.length === 0) return found;
  const others = compareShown(record, beside, '').filter(({ value }) => typeof value !== 'string');
  return found.concat(others.flatMap(({ value }) => searchValue(value, withoutJoining(scope))));
}

function addedCopiesOf(record: ExportedRecord): Field[] {
  const { attributes } = record;
  if (!('log.record.original' in attributes || 'otel.log.original' in attributes)) return [];
  const covers = [sequenceOf(record).covers].flat();
  return ['otel.log.original', 'log.record.original']
    .filter((key) => key in attributes && !covers.includes(key))
    .map((key) => ({ path: `Attributes.${key}`, key, value: attributes[key] }));
}

/** The fields of a wrapper, or the cells of a CSV row. */
export function searchRow(fields: Field[], given: Scope): Found[] {
  const scope = isFromStore(fields) ? withoutJoining(given) : given;
  return readRow(fields, (value) => searchValue(value, scope));
}

/** For values that may turn out to be data, which must leave no part of a line behind. */
const withoutJoining = (scope: Scope): Scope => ({ ...scope, join: undefined });

function onlyRecordOf([found, second]: Found[]): ExportedRecord | undefined {
  return found?.kind === 'record' && !found.isQuoted && !second ? found.record : undefined;
}
