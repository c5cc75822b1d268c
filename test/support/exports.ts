// A trail's `json` lines, as shippers and stores hand them back.
import { parsed } from './trails.js';

export const STAMP = '2031-03-04T05:06:07.089Z';

export const docker = (log) => JSON.stringify({ log, stream: 'stdout', time: STAMP });

export function csv(rows, separator = ',') {
  const cell = (text) => (/[",;|\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  return rows.map((row) => `${row.map(cell).join(separator)}\r\n`).join('');
}

/** Dotted names, and every value as text. */
export function flattened(map, prefix = '') {
  const entries = Object.entries(map).flatMap(([key, value]) => {
    if (value && typeof value === 'object' && !Array.isArray(value))
      return Object.entries(flattened(value, `${prefix}${key}.`));
    return [[prefix + key, typeof value === 'string' ? value : JSON.stringify(value)]];
  });
  return Object.fromEntries(entries);
}

/** A row of a store that flattens, behind keep-original.yaml. */
export function flatRow(line) {
  const { Body, Resource, Attributes } = parsed(line);
  const name = 'log.record.original' in Attributes ? 'otel.log.original' : 'log.record.original';
  return { _msg: Body, ...flattened(Resource), ...flattened(Attributes), [name]: line };
}

/** A search hit, with the node typed. */
export function typedHit(line) {
  const { Timestamp, SeverityText, Body, Resource, Attributes } = parsed(line);
  const second = new Date(Number(Timestamp.slice(0, -6))).toISOString().slice(0, 19);
  return {
    _index: 'otel-audit-2031.03',
    _source: {
      '@timestamp': `${second}.${Timestamp.slice(-9)}Z`,
      SeverityText,
      Body,
      Resource: { 'service.name': Resource['service.name'] },
      Attributes: { audit: Attributes.audit, 'log.record.original': line },
    },
  };
}

function anyValue(value) {
  if (value === null) return {};
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  if (typeof value === 'object') return { kvlistValue: { values: keyValues(value) } };
  if (Number.isSafeInteger(value)) return { intValue: String(value) };
  return {
    [{ string: 'stringValue', number: 'doubleValue', boolean: 'boolValue' }[typeof value]]: value,
  };
}

const keyValues = (map) =>
  Object.entries(map).map(([key, value]) => ({ key, value: anyValue(value) }));

/** One request for each line. */
export function otlp(line) {
  const { Timestamp, SeverityText, Body, Resource, Attributes } = parsed(line);
  const record = {
    timeUnixNano: Timestamp,
    severityText: SeverityText,
    body: anyValue(Body),
    attributes: keyValues(Attributes),
  };
  const resource = { attributes: keyValues(Resource) };
  return JSON.stringify({ resourceLogs: [{ resource, scopeLogs: [{ logRecords: [record] }] }] });
}

const each = (wrap) => (lines) =>
  lines
    .map(wrap)
    .map((line) => (typeof line === 'string' ? line : JSON.stringify(line)))
    .join('\n');

/** Each turns lines into the text of one file. */
export const EXPORTS = {
  'json lines': each((line) => line),
  OTLP: each(otlp),
  Docker: each((line) => docker(`${line}\n`)),
  'Fluent Bit': each((log) => ({ date: 1, stream: 'stdout', _p: 'F', log })),
  journald: each((MESSAGE) => ({ __CURSOR: 's=1', PRIORITY: '6', MESSAGE })),
  CloudWatch: (lines) =>
    JSON.stringify({ events: lines.map((message) => ({ timestamp: 1, message })) }, null, 4),
  'Splunk JSON': each((_raw) => ({
    preview: false,
    result: { _raw, _time: STAMP, host: 'h', ...flattened(parsed(_raw)) },
  })),
  'Splunk CSV': (lines) =>
    csv([['_time', 'host', '_raw'], ...lines.map((line) => [STAMP, 'h', line])]),
  Elastic: (lines) =>
    JSON.stringify({
      hits: { hits: lines.map((message) => ({ _source: { '@timestamp': STAMP, message } })) },
    }),
  Loki: (lines) =>
    JSON.stringify({ data: { result: [{ values: lines.map((line) => ['1', line]) }] } }),
  'flattened rows': each(flatRow),
  'flattened CSV': (lines) => {
    const rows = lines.map(flatRow);
    const names = [...new Set(rows.flatMap(Object.keys))];
    return csv([names, ...rows.map((row) => names.map((name) => row[name] ?? ''))]);
  },
  'typed hits': (lines) => JSON.stringify({ hits: { hits: lines.map(typedHit) } }),
};
