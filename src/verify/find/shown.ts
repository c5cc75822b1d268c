import { SERVICE_KEYS } from '../../integrity/signed-form.js';
import { isObject } from '../../options.js';
import { type Field, valuesByPath } from './fields.js';
import type { ExportedRecord, Members } from './found.js';
import { parseWhole } from './json.js';
import { COPY_NAME } from './shapes.js';

// An analyst sees the fields that a store made of a record, and not the record. They must agree.

/** Stores and shippers fill these themselves, over any context of the same name. */
const STORE_FIELD =
  /^(?:_.*|@.*|host|source|sourcetype|index|linecount|punct|eventtype|tag|splunk_server|time|timestamp|message|level|severity|log\.file\..*)$/;
const ATTRIBUTES_PREFIX = /(?<=^|\.)attributes\.$/i;
const MAX_PREFIX_SEGMENTS = 8;
const DAY_MILLIS = 24 * 60 * 60 * 1000;

/**
 * Compares a record with the fields beside it, and notes on the record what contradicts it or adds to
 * it. `copyPath` is the field that it was found in. Returns the fields that have nothing to do with it.
 */
export function compareShown<Each extends Field>(
  record: ExportedRecord,
  fields: Each[],
  copyPath: string,
): Each[] {
  const copyAt = copyPath.search(COPY_NAME);
  if (copyAt < 0 && !fields.some(({ path }) => /audit|Attributes|Resource/.test(path)))
    return fields;
  const attributes = valuesByPath(record.attributes);
  const resource = valuesByPath(record.resource);
  const named = fields.map((field) => ({ field, names: namesOf(field.path) }));

  // The prefixes under which the store shows the node, and those under which it shows all attributes.
  const nodePrefixes = new Set(['']);
  const fullPrefixes = new Set(['Attributes.']);
  if (copyAt >= 0) fullPrefixes.add(copyPath.slice(0, copyAt));
  for (const { field, names } of named) {
    const [prefix, name] = names.at(-1) as Name;
    if (name.startsWith('audit.') && attributes.has(name)) nodePrefixes.add(prefix);
    if (name === 'audit.auditId' && shows(field.value, attributes.get(name)))
      fullPrefixes.add(prefix);
  }
  const outerPrefixes = new Set(
    [...fullPrefixes].map((each) => each.replace(ATTRIBUTES_PREFIX, '')),
  );
  const outer = outerFieldsOf(record, copyAt >= 0, fields);

  /** True if the field agrees under this name, false if it must and does not, or else nothing. */
  function judge(shown: unknown, [prefix, name]: Name): boolean | undefined {
    const isFull = fullPrefixes.has(prefix);
    if (isFull || nodePrefixes.has(prefix) || ATTRIBUTES_PREFIX.test(prefix)) {
      if (shows(shown, attributes.get(name)) || shows(shown, resource.get(name))) return true;
      if (name.startsWith('audit.')) return !attributes.has(name) && (shown ?? '') === '';
      if (name === 'audit' && typeof shown === 'string' && shown.startsWith('{')) return false;
      if (isFull && attributes.has(name) && !STORE_FIELD.test(name)) return false;
    }
    if (!outerPrefixes.has(prefix)) return undefined;
    const resourceKey = name.startsWith('Resource.') ? name.slice('Resource.'.length) : '';
    if (resource.has(resourceKey) || SERVICE_KEYS.includes(resourceKey))
      return shows(shown, resource.get(resourceKey));
    return outer.get(name)?.(shown);
  }

  const unrelated: Each[] = [];
  for (const { field, names } of named) {
    const verdicts = names.map((name) => judge(field.value, name));
    if (verdicts.includes(true)) continue;
    if (verdicts.includes(false)) record.contradictedBy ??= field.path;
    else {
      unrelated.push(field);
      const attribute = names.find(([prefix]) => ATTRIBUTES_PREFIX.test(prefix));
      if (attribute) (record.addedBeside ??= []).push(attribute[1]);
    }
  }
  return unrelated;
}

type Name = [prefix: string, name: string];

/** The ways to read a path as a prefix and a name. `audit` is never part of the prefix. */
function namesOf(path: string): Name[] {
  // Stores mark a list as `a{}` or `a[0]`, and an exact copy of a text as `a.keyword`.
  const plain = path.replace(/\{\}|\.keyword$/g, '').replace(/\[(\d+)\]/g, '.$1');
  return plain === path ? splitsOf(path) : [...splitsOf(path), ...splitsOf(plain)];
}

function splitsOf(path: string): Name[] {
  const names: Name[] = [];
  for (let at = 0; names.length < MAX_PREFIX_SEGMENTS;) {
    names.push([path.slice(0, at), path.slice(at)]);
    if (path.startsWith('audit.', at) || (at = path.indexOf('.', at) + 1) === 0) break;
  }
  return names;
}

type Check = (shown: unknown) => boolean;

/** What stands outside the attributes: as in a `json` line, and on our routes as the stores name it. */
function outerFieldsOf(
  record: ExportedRecord,
  isKeptCopy: boolean,
  fields: Field[],
): Map<string, Check> {
  const equals =
    (value: unknown): Check =>
    (shown) =>
      shows(shown, [value ?? '']);
  const time: Check = (shown) => showsTime(shown, record.time);
  const checks = new Map<string, Check>([
    ['Timestamp', time],
    ['SeverityText', equals(record.severity)],
    ['Body', equals(record.body)],
    ['TraceId', equals(record.traceId)],
    ['SpanId', equals(record.spanId)],
  ]);
  if (!isKeptCopy) return checks;
  for (const key of SERVICE_KEYS) checks.set(key, equals(record.resource[key]));
  checks.set('@timestamp', time).set('_msg', equals(record.body));
  checks.set('severity_text', equals(record.severity));
  checks.set('event_name', equals((record.attributes.audit as Members | undefined)?.action));
  // In VictoriaLogs, known by its stream id. In other stores it may be the time of arrival.
  if (fields.some(({ path }) => path === '_stream_id')) checks.set('_time', time);
  return checks;
}

/** Whether a field shows one of the values that have its name, or all of them together. */
function shows(shown: unknown, values: unknown[] | undefined): boolean {
  if (!values) return false;
  return (
    values.some((value) => agrees(shown, value)) ||
    agrees(shown, values) ||
    shown === values.flat().map(textOf).join('\n')
  );
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}

/** Equal as text, or as parsed JSON. */
function agrees(shown: unknown, value: unknown): boolean {
  if (shown === value) return true;
  if (typeof value === 'string') return typeof shown !== 'object' && String(shown) === value;
  if (typeof shown === 'string')
    return (value === null && shown === '') || agreesParsed(parseShown(shown), value);
  return agreesParsed(shown, value);
}

/** VictoriaLogs writes a list with Go's escapes, of which JSON lacks these. */
function parseShown(text: string): unknown {
  const json = text.replace(
    /\\(?:x([0-7][\da-f])|U(00(?:0[\da-f]|10)[\da-f]{4})|[av\\])/g,
    (escape, byte, point) => {
      const code = escape === '\\a' ? 7 : escape === '\\v' ? 11 : parseInt(byte ?? point, 16);
      return Number.isNaN(code) ? escape : JSON.stringify(String.fromCodePoint(code)).slice(1, -1);
    },
  );
  return parseWhole(json);
}

function agreesParsed(shown: unknown, value: unknown): boolean {
  if (Array.isArray(shown) && Array.isArray(value))
    return shown.length === value.length && shown.every((each, at) => agrees(each, value[at]));
  if (!isObject(shown) || !isObject(value)) return shown === value;
  // A store may leave out a member that has no name or no value.
  return (
    Object.keys(value).every((key) => Object.hasOwn(shown, key) || !key || value[key] === null) &&
    Object.keys(shown).every((key) => Object.hasOwn(value, key) && agrees(shown[key], value[key]))
  );
}

/** To the precision that is shown. A date in a local spelling, with no zone, is held to a day. */
function showsTime(shown: unknown, nanos: string): boolean {
  const text = [shown].flat().map(textOf).join();
  if (/^\d[\d.e+]*$/.test(text))
    return [0, 3, 6, 9].some((cut) => Number(text) === Number(nanos.slice(0, nanos.length - cut)));
  const [, date, fraction = '', zone] =
    /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:?\d\d)$/.exec(text) ?? [];
  if (!date) return Math.abs(Date.parse(text.replace('@', '')) - Number(nanos) / 1e6) < DAY_MILLIS;
  const isSameSecond = Date.parse(`${date}${zone}`) / 1000 === Number(nanos.slice(0, -9));
  return isSameSecond && nanos.padStart(9, '0').slice(-9).startsWith(fraction);
}
