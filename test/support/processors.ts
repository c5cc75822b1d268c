// Processors for tests, shut down when the test ends.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
import { InMemoryAuditExporter } from 'otel-audit/testing';
import { onTestFinished } from 'vitest';
import { startScript, tempDirectory } from './harness.js';

export const EVENT = { action: 'DoorOpened', entity: 'door' };

export function processorWith(exporters, options = {}) {
  const errors = [];
  const processor = new AuditLogRecordProcessor({
    exporters,
    onError: (error) => errors.push(error),
    ...options,
  });
  onTestFinished(() => processor.shutdown());
  const audit = processor.getLogger('test');
  const logMany = (count, event = {}) =>
    Array.from({ length: count }, () => audit.log({ ...EVENT, ...event }));
  return { processor, audit, logMany, errors, codes: () => errors.map((error) => error.code) };
}

export function inMemory(options?) {
  const exporter = new InMemoryAuditExporter();
  const made = processorWith([exporter], options);
  const records = () => exporter.getFinishedLogRecords();
  /** Logs an event and returns its record. */
  const recordOf = (event) => (made.audit.log({ ...EVENT, ...event }), records().at(-1));
  return {
    ...made,
    exporter,
    records,
    recordOf,
    nodes: () => records().map((record) => record.attributes.audit),
  };
}

/** The attributes that a context turns into, without ours. */
export function captured(context, options?) {
  const { attributes } = inMemory(options).recordOf({ context });
  const { audit: _, 'log.record.uid': _uid, 'sampling.priority': _priority, ...rest } = attributes;
  return rest;
}

export function durable(
  receiver,
  { directory = tempDirectory(), service, ...spool } = {},
  options?,
) {
  const resource = service && resourceFromAttributes({ 'service.name': service });
  const exporter = new DurableAuditExporter({
    exporter:
      spool.exporter ?? new OTLPLogExporter({ url: receiver.url, headers: receiver.headers }),
    directory,
    shutdownTimeoutMillis: 200,
    flushTimeoutMillis: 60_000,
    ...spool,
  });
  return { ...processorWith([exporter], { resource, ...options }), exporter, directory };
}

/** An application on the default exporter. `body` has `processor`, `audit` and `logMany`, which prints each id. */
export function appSource(body, spool = '{}') {
  return `
    import { writeSync } from 'node:fs';
    import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
    const processor = new AuditLogRecordProcessor({ exporters: [new DurableAuditExporter(${spool})] });
    const audit = processor.getLogger('app');
    const EVENT = ${JSON.stringify(EVENT)};
    const say = (line) => writeSync(1, line + '\\n');
    const logMany = (count, event) => { for (let i = 0; i < count; i++) say(audit.log({ ...EVENT, ...event })); };
    ${body}`;
}

export function appEnv(receiver, directory) {
  return { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, AUDIT_SPOOL_DIR: directory };
}

export function startApp(receiver, directory, body, spool?) {
  return startScript(appSource(body, spool), { env: appEnv(receiver, directory) });
}

export const linesOf = (text) => text.split('\n').filter(Boolean);
export const sorted = (values) => [...values].sort();
export const distinct = (values) => sorted(new Set(values));

export function spoolFiles(directory, suffix = '.jsonl') {
  return readdirSync(directory)
    .filter((name) => name.endsWith(suffix))
    .sort()
    .map((name) => join(directory, name));
}

export const BAD = { context: { bad: true } };
export const refusingBad =
  (status) =>
  ({ records }) =>
    records.some(({ attributes }) => attributes.bad) ? status : 200;
export const setAside = (directory) => spoolFiles(directory, '.aside.jsonl');

export const spoolText = (directory) =>
  spoolFiles(directory)
    .map((path) => readFileSync(path, 'utf8'))
    .join('');
