// One way to log `count` records: the time in the call, and the CPU until all are delivered.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { OTLPLogExporter as JsonExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPLogExporter as ProtobufExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import { BatchLogRecordProcessor, LoggerProvider } from '@opentelemetry/sdk-logs';
import { AuditLogRecordProcessor } from 'otel-audit';
import { InMemoryAuditExporter } from 'otel-audit/testing';
import pino from 'pino';
import { KINDS } from '../support/events.mjs';
import {
  cpuMicrosSince,
  durableProcessor,
  eventOf,
  inBursts,
  settings,
  takeTurns,
} from '../support/subjects.mjs';

const { subject, kind, count, size, protobuf, signed, url, directory } = settings;
const Exporter = protobuf ? ProtobufExporter : JsonExporter;
let made = 0;
const nextEvent = () => (size ? eventOf(size) : KINDS[kind](made++));

/** Gives the others the record that we make of each event, so that they mask nothing. */
function recordMaker() {
  const exporter = new InMemoryAuditExporter();
  const audit = new AuditLogRecordProcessor({ exporters: [exporter] }).getLogger('bench');
  return () => {
    exporter.reset();
    audit.log(nextEvent());
    const [{ eventName, severityNumber, severityText, attributes }] =
      exporter.getFinishedLogRecords();
    return { eventName, severityNumber, severityText, body: '', attributes };
  };
}

/** The one thing that the others do for themselves. */
function withNewId(record) {
  const auditId = randomUUID();
  record.attributes.audit.auditId = record.attributes['log.record.uid'] = auditId;
  record.body = `${record.eventName} (sampling immunity token: ${auditId})`;
  return record;
}

const SUBJECTS = {
  floor() {
    const fd = openSync(join(directory, 'log'), 'a');
    const log = (record) => writeSync(fd, `${JSON.stringify(withNewId(record))}\n`);
    return { make: recordMaker(), log };
  },
  pino() {
    const logger = pino(pino.destination({ dest: join(directory, 'log'), sync: true }));
    const write = ({ attributes, body }) => logger.info(attributes, body);
    return { make: recordMaker(), log: (record) => write(withNewId(record)) };
  },
  stock() {
    const exporter = new Exporter({ url, concurrencyLimit: 1e6, timeoutMillis: 600_000 });
    const processor = new BatchLogRecordProcessor({
      exporter,
      maxQueueSize: Infinity,
      exportTimeoutMillis: 600_000,
    });
    const logger = new LoggerProvider({ processors: [processor] }).getLogger('bench');
    return {
      make: recordMaker(),
      log: (record) => logger.emit(withNewId(record)),
      flush: () => processor.forceFlush(),
    };
  },
  ours() {
    const integrity = signed
      ? { privateKey: generateKeyPairSync('ed25519').privateKey }
      : undefined;
    const processor = durableProcessor(settings, { integrity }, Exporter);
    const audit = processor.getLogger('bench');
    return { make: nextEvent, log: audit.log, flush: () => processor.forceFlush() };
  },
};

const { make, log, flush } = SUBJECTS[subject]();
// What the process does between its turns, such as a background sync, counts towards the next.
let start = process.cpuUsage();
takeTurns(async () => {
  const between = cpuMicrosSince(start);
  const inputs = Array.from({ length: count }, make);
  start = process.cpuUsage();
  const inCall = await inBursts(count, () => log(inputs.pop()));
  await flush?.();
  const cpu = (between + cpuMicrosSince(start)) / count;
  start = process.cpuUsage();
  return { inCall, cpu };
});
