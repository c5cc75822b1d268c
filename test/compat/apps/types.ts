// Compiled beside each SDK, and never run.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import type { Resource } from '@opentelemetry/resources';
import type {
  LogRecordExporter,
  LogRecordProcessor,
  ReadableLogRecord,
} from '@opentelemetry/sdk-logs';
import { NodeSDK } from '@opentelemetry/sdk-node';
import {
  type Actor,
  type AuditLogger,
  AuditLogRecordProcessor,
  type AuditRecord,
  DurableAuditExporter,
} from 'otel-audit';
import 'otel-audit/fetch';
import 'otel-audit/formats';
import 'otel-audit/http';
import 'otel-audit/postgres';
import 'otel-audit/testing';

declare const next: LogRecordProcessor;
declare const resource: Resource;
const exporter = new DurableAuditExporter({ exporter: new OTLPLogExporter() });
const isAudit = (record: ReadableLogRecord) => record.attributes.kind === 'audit';

const processor = new AuditLogRecordProcessor({
  exporters: [exporter],
  next,
  resource,
  match: isAudit,
});
void new NodeSDK({ logRecordProcessors: [processor] });
void new AuditLogRecordProcessor({
  match: (record) => record.instrumentationScope.name === 'audit' || isAudit(record),
  next: {
    onEmit: (record) => void record.setAttribute('seen', true),
    forceFlush: async () => {},
    shutdown: async () => {},
  },
});
// @ts-expect-error An exporter is no processor.
void new AuditLogRecordProcessor({ next: new OTLPLogExporter() });

export const asSdkExporter: LogRecordExporter = exporter;
export const asSdkRecord = (record: AuditRecord): ReadableLogRecord => record;
export const actor: Actor = { actorUID: 17 };
export const anyLogger: AuditLogger = processor.getLogger<{ Voided: { reason: string } }>('a');
