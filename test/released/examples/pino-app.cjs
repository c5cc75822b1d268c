// An existing pino application adopts the package without touching its calls.
// Set OTEL_EXPORTER_OTLP_ENDPOINT to your Collector.
const { OTLPLogExporter } = require('@opentelemetry/exporter-logs-otlp-http');
const { PinoInstrumentation } = require('@opentelemetry/instrumentation-pino');
const { BatchLogRecordProcessor } = require('@opentelemetry/sdk-logs');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { AuditLogRecordProcessor } = require('otel-audit');

// The processor that the application had now gets only the ordinary records.
const next = new BatchLogRecordProcessor({ exporter: new OTLPLogExporter() });
const sdk = new NodeSDK({
  serviceName: 'shop',
  logRecordProcessors: [new AuditLogRecordProcessor({ next })],
  instrumentations: [new PinoInstrumentation()],
});
sdk.start();

const logger = require('pino')();
logger.info('cache warmed');
logger.info(
  { audit: true, actor: { id: '17' }, entity: 'order', orderId: 'o-88' },
  'OrderRefunded',
);

sdk.shutdown();
