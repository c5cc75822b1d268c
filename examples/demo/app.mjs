// The demo's application. It logs in rounds, one for each message from run.mjs.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { BatchLogRecordProcessor, LoggerProvider } from '@opentelemetry/sdk-logs';
import { AuditLogRecordProcessor } from 'otel-audit';

const resource = resourceFromAttributes({ 'service.name': 'billing', 'service.version': '1.4.0' });
const processor = new AuditLogRecordProcessor({
  resource,
  next: new BatchLogRecordProcessor({ exporter: new OTLPLogExporter() }),
  integrity: process.env.DEMO_KEY ? { privateKey: process.env.DEMO_KEY } : undefined,
  onError: (error) => process.send({ error: error.code }),
});
const provider = new LoggerProvider({ resource, processors: [processor] });
const audit = processor.getLogger('invoices');
const ordinary = provider.getLogger('invoices');

process.on('message', async ({ count, impersonatorUID, finish }) => {
  const auditIds = [];
  for (let invoice = 1; invoice <= count; invoice++) {
    ordinary.emit({ body: `rendered invoice ${invoice}` });
    auditIds.push(
      audit.log({
        action: 'InvoiceVoided',
        entity: 'invoice',
        entityId: `inv_${invoice}`,
        activity: 'update',
        // One of the round, if any, is done by someone else in the customer's name.
        actor: { actorUID: '17', impersonatorUID: invoice === 42 ? impersonatorUID : undefined },
        reason: 'duplicate',
        context: { apiKey: 'not-for-the-logs' },
      }),
    );
  }
  if (finish) await provider.forceFlush();
  if (finish === 'shutdown') await provider.shutdown();
  process.send({ auditIds });
});
