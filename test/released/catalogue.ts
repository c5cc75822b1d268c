// Compiled by types.test.ts, and never run. Each expected error must occur, or the compiler objects.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { type ReadableLogRecord, SimpleLogRecordProcessor } from '@opentelemetry/sdk-logs';
import express, { type Request } from 'express';
import Fastify from 'fastify';
import {
  AuditLogRecordProcessor,
  type AuditRecord,
  DurableAuditExporter,
  StdoutAuditExporter,
} from 'otel-audit';
import { auditPlugin } from 'otel-audit/fastify';
import { saagie } from 'otel-audit/formats';
import { auditRequests, requestAudit } from 'otel-audit/http';
import { InMemoryAuditExporter } from 'otel-audit/testing';

interface Actions {
  InvoiceVoided: { reason: string; note?: string };
  InvoiceViewed: {};
}

const exporters = [new InMemoryAuditExporter(), new StdoutAuditExporter({ format: saagie })];
const processor = new AuditLogRecordProcessor({ exporters });
const audit = processor.getLogger<Actions>('invoices');

audit.log({ action: 'InvoiceVoided', entity: 'invoice', context: { reason: 'duplicate' } });
audit.log({ action: 'InvoiceViewed', entity: 'invoice' });
// @ts-expect-error A misspelt action.
audit.log({ action: 'InvoiceVoidde', entity: 'invoice', context: { reason: 'duplicate' } });
// @ts-expect-error A missing context.
audit.start({ action: 'InvoiceVoided', entity: 'invoice' });
// @ts-expect-error A missing context field.
void audit.commit({ action: 'InvoiceVoided', entity: 'invoice', context: { note: 'n' } });
// @ts-expect-error A field of the wrong type.
audit.run({ action: 'InvoiceVoided', entity: 'invoice', context: { reason: 4 } }, () => {});

const anyAction = processor.getLogger('free');
anyAction.log({ action: String(Date.now()), entity: 'thing', context: { any: new Map() } });
// @ts-expect-error An event needs an entity.
anyAction.log({ action: 'Anything' });

const event = { action: 'InvoiceViewed', entity: 'invoice' } as const;
audit.run(event, () => 1) satisfies number;
void (audit.run(event, () => 1, { required: true }) satisfies Promise<number>);

// @ts-expect-error A plain exporter must be wrapped.
void new AuditLogRecordProcessor({ exporters: [new OTLPLogExporter()] });
void new SimpleLogRecordProcessor({
  exporter: new DurableAuditExporter({ exporter: new OTLPLogExporter() }),
});
void new NodeSDK({ logRecordProcessors: [processor] });
export const asSdkRecord = (record: AuditRecord): ReadableLogRecord => record;

express()
  .use(auditRequests(audit))
  .use(auditRequests<Request>(audit, { actor: (request) => ({ actorUID: request.get('x-user') }) }))
  .get('/', (request) => requestAudit(request).deny('closed'));
Fastify()
  .register(auditPlugin, { logger: audit, actor: (request) => ({ actorUID: request.id }) })
  .get('/', async (request) => requestAudit(request).set({ action: 'Read' }));
