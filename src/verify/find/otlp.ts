import { isObject } from '../../options.js';
import { SEVERITY_NUMBERS } from '../../record/event.js';
import {
  type ExportedRecord,
  type Found,
  type Members,
  membersOutside,
  unreadable,
} from './found.js';
import { timeOf } from './json.js';
import { namesNodeField, TELLING_FIELDS } from './shapes.js';

/** Something that OTLP JSON does not allow, so that readers may differ on it. */
class Malformed extends Error {}

/** A Collector takes these too, so what stands under them must not go unseen. */
const OTHER_SPELLING =
  /^(?:resource_logs|scope_logs|log_records|time_unix_nano|severity_(?:text|number)|event_name)$/;
const INTEGER = /^(?:0|-?[1-9]\d*)$/;
const DOUBLE = /^(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity)$/;
const RECORD_MEMBERS =
  `timeUnixNano observedTimeUnixNano severityNumber severityText body attributes
  eventName flags traceId spanId droppedAttributesCount`.split(/\s+/);

export interface OtlpReader {
  /** Gets each audit record, with its members that OTLP does not define. */
  record(record: ExportedRecord, beside: Members): Found[];
  /** Gets all else that could hold something: ordinary records, and unknown members. */
  other(value: unknown): Found[];
}

export function readRequest(request: Members, reader: OtlpReader): Found[] {
  const found: Found[][] = [];
  /** Only what is read as OTLP at its own level escapes the search. */
  function searchAllBut(holder: unknown, ...read: string[]): void {
    found.push(reader.other(isObject(holder) ? otherMembersOf(holder, read) : holder));
  }
  try {
    searchAllBut(request, 'resourceLogs');
    for (const group of mapsIn(request.resourceLogs, 'resourceLogs')) {
      searchAllBut(group, 'resource', 'scopeLogs');
      searchAllBut(group.resource, 'attributes');
      const resource = attributesOf(group.resource);
      for (const scoped of mapsIn(group.scopeLogs, 'scopeLogs')) {
        searchAllBut(scoped, 'scope', 'logRecords');
        searchAllBut(scoped.scope, 'attributes');
        const scopeField = Object.keys(attributesOf(scoped.scope)).find(namesNodeField);
        for (const given of mapsIn(scoped.logRecords, 'logRecords')) {
          const beside = otherMembersOf(given, RECORD_MEMBERS);
          const isAudit = mapsIn(given.attributes, 'attributes').some(isAuditAttribute);
          const record = isAudit && recordOf(given, resource, scopeField);
          found.push(record ? reader.record(record, beside) : reader.other(given));
        }
      }
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    if (!JSON.stringify(request).includes('"audit')) return reader.other(Object.values(request));
    return [unreadable(`is not valid OTLP JSON: ${error.message}`)];
  }
  return found.flat();
}

/** A back end that flattens would show the second kind as an audit record too. */
function isAuditAttribute({ key, value }: Members): boolean {
  const isMap = isObject(value) && ('kvlistValue' in value || 'kvlist_value' in value);
  return (key === 'audit' && isMap) || TELLING_FIELDS.includes(key as string);
}

function recordOf(
  given: Members,
  resource: Members,
  scopeField: string | undefined,
): ExportedRecord {
  const time = given.timeUnixNano === undefined ? '0' : timeOf(given, 'timeUnixNano');
  if (time === undefined) throw new Malformed('"timeUnixNano" is no time');
  const attributes = mapOf(given.attributes);
  // These two are outside the hash, but repeat what is in it.
  const { severityText: severity, severityNumber, eventName } = given;
  const isOtherEvent =
    eventName !== undefined && eventName !== (attributes.audit as Members | undefined)?.action;
  const isOtherSeverity =
    severityNumber !== undefined &&
    typeof severity === 'string' &&
    severityNumber !== SEVERITY_NUMBERS[severity as 'INFO'] &&
    severityNumber !== `SEVERITY_NUMBER_${severity}`;
  const contradictedBy = isOtherEvent
    ? 'eventName'
    : isOtherSeverity
      ? 'severityNumber'
      : scopeField;
  return { time, severity, body: valueOf(given.body), resource, attributes, contradictedBy };
}

function otherMembersOf(holder: Members, read: string[]): Members {
  const others = membersOutside(read, holder);
  const misspelt = Object.keys(others).find((name) => OTHER_SPELLING.test(name));
  if (misspelt) throw new Malformed(`"${misspelt}" is not in camel case`);
  return others;
}

function mapsIn(list: unknown, name: string): Members[] {
  if (list === undefined || list === null) return [];
  if (Array.isArray(list) && list.every(isObject)) return list;
  throw new Malformed(`"${name}" is not a list of maps`);
}

function attributesOf(holder: unknown): Members {
  return mapOf(isObject(holder) ? holder.attributes : undefined);
}

function mapOf(pairs: unknown): Members {
  const map: Members = {};
  for (const { key = '', value } of mapsIn(pairs, 'attributes')) {
    if (typeof key !== 'string') throw new Malformed('a "key" is not a string');
    // We never write this key, and assigning to it would hide the pair.
    const name = key === '__proto__' ? '[__proto__] ' : key;
    // Back ends differ on which of two equal keys wins.
    if (Object.hasOwn(map, name)) throw new Malformed('an attribute stands twice');
    map[name] = valueOf(value);
  }
  return map;
}

function valueOf(given: unknown): unknown {
  if (given === undefined || given === null) return null;
  const kinds = isObject(given) ? Object.keys(given) : undefined;
  if (kinds?.length === 0) return null;
  if (kinds?.length !== 1) throw new Malformed('a value does not have exactly one type');
  const kind = kinds[0] as string;
  const value = (given as Members)[kind];
  const isSpelt = (pattern: RegExp): boolean => typeof value === 'string' && pattern.test(value);

  if (kind === 'stringValue' && typeof value === 'string') return value;
  if (kind === 'boolValue' && typeof value === 'boolean') return value;
  if (kind === 'kvlistValue' && isObject(value)) return mapOf(value.values);
  if (kind === 'arrayValue' && isObject(value)) return mapsIn(value.values, 'values').map(valueOf);
  if (kind === 'intValue' && (Number.isInteger(value) || isSpelt(INTEGER)))
    return Number.isSafeInteger(Number(value)) || typeof value === 'number'
      ? Number(value)
      : unmatchable(given);
  if (kind === 'doubleValue' && (typeof value === 'number' || isSpelt(DOUBLE)))
    return Number.isFinite(Number(value)) ? Number(value) : unmatchable(given);
  if (kind === 'bytesValue' && typeof value === 'string') return unmatchable(given);
  throw new Malformed(`a "${kind.slice(0, 20)}" has a value of another type`);
}

/** For what others may add but we never write. No record has a lone surrogate, so none equals this. */
function unmatchable(given: unknown): string {
  return `\ud800${JSON.stringify(given)}`;
}
