import { trace } from '@opentelemetry/api';
import { registerOTel } from '@vercel/otel';
import { AuditLogRecordProcessor } from 'otel-audit';

const processor = new AuditLogRecordProcessor();
const spans = [];
const spanProcessor = {
  onStart: (span) => spans.push(span.name),
  onEnd() {},
  forceFlush: async () => {},
  shutdown: async () => {},
};
registerOTel({
  serviceName: 'doors',
  logRecordProcessors: [processor],
  spanProcessors: [spanProcessor],
});
await trace.getTracer('doors').startActiveSpan('work', async (span) => {
  processor.getLogger('doors').log({ action: 'Logged', entity: 'door' });
  await processor.forceFlush();
  console.log(JSON.stringify({ traceId: span.spanContext().traceId, spans }));
});
