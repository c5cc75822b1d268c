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
import {
  cpuMicrosSince,
  durableProcessor,
  eventOf,
  inBursts,
  settings,
  takeTurns,
} from '../support/subjects.mjs';

const { subject, count, size, protobuf, signed, url, directory } = settings;
const Exporter = protobuf ? ProtobufExporter : JsonExporter;
const event = eventOf(size);

/** Makes the record that we make of the event, for the others: already masked, with a new id. */
function recordMaker() {
  const exporter = new InMemoryAuditExporter();
  new AuditLogRecordProcessor({ exporters: [exporter] }).getLogger('bench').log(event);
  const [{ eventName, severityNumber, severityText, attributes }] =
    exporter.getFinishedLogRecords();
  const { stream } = attributes.audit.sequence;
  let number = 0;
  return () => {
    const auditId = randomUUID();
    const audit = { ...attributes.audit, auditId, sequence: { stream, number: ++number } };
    const body = `${eventName} (sampling immunity token: ${auditId})`;
    return {
      eventName,
      severityNumber,
      severityText,
      body,
      attributes: { ...attributes, audit, 'log.record.uid': auditId },
    };
  };
}

const SUBJECTS = {
  floor() {
    const [make, fd] = [recordMaker(), openSync(join(directory, 'log'), 'a')];
    const { body, attributes } = make();
    return { log: () => writeSync(fd, `${JSON.stringify({ body, attributes })}\n`) };
  },
  pino() {
    const make = recordMaker();
    const logger = pino(pino.destination({ dest: join(directory, 'log'), sync: true }));
    const write = ({ attributes, body }) => logger.info(attributes, body);
    return { log: () => write(make()) };
  },
  stock() {
    const make = recordMaker();
    const exporter = new Exporter({ url, concurrencyLimit: 1e6, timeoutMillis: 600_000 });
    const processor = new BatchLogRecordProcessor({
      exporter,
      maxQueueSize: Infinity,
      exportTimeoutMillis: 600_000,
    });
    const logger = new LoggerProvider({ processors: [processor] }).getLogger('bench');
    return { log: () => logger.emit(make()), flush: () => processor.forceFlush() };
  },
  ours() {
    const integrity = signed
      ? { privateKey: generateKeyPairSync('ed25519').privateKey }
      : undefined;
    const processor = durableProcessor(settings, { integrity }, Exporter);
    const audit = processor.getLogger('bench');
    return { log: () => audit.log(event), flush: () => processor.forceFlush() };
  },
};

const { log, flush } = SUBJECTS[subject]();
// What the process does between its turns, such as a background sync, counts towards the next.
let start = process.cpuUsage();
takeTurns(async () => {
  const inCall = await inBursts(count, log);
  await flush?.();
  const cpu = cpuMicrosSince(start) / count;
  start = process.cpuUsage();
  return { inCall, cpu };
});
