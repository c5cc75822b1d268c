// An application on whichever SDK is installed beside it. Prints its trace id and its spans' names.
const { trace } = require('@opentelemetry/api');
const { OTLPLogExporter } = require('@opentelemetry/exporter-logs-otlp-http');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { PinoInstrumentation } = require('@opentelemetry/instrumentation-pino');
const resources = require('@opentelemetry/resources');
const { BatchLogRecordProcessor } = require('@opentelemetry/sdk-logs');
const { NodeSDK } = require('@opentelemetry/sdk-node');
const { AuditLogRecordProcessor, DurableAuditExporter } = require('otel-audit');
const { InMemoryAuditExporter } = require('otel-audit/testing');

const errors = [];
const spans = [];
const dropped = [];
const idle = { onStart() {}, onEnd() {}, forceFlush: async () => {}, shutdown: async () => {} };
const ordinary = new OTLPLogExporter();
const processor = new AuditLogRecordProcessor({
  exporters: [
    new DurableAuditExporter({ exporter: process.env.OWN_EXPORTER && new OTLPLogExporter() }),
  ],
  // Older SDKs take the exporter, and newer ones an object that holds it.
  next: new BatchLogRecordProcessor(Object.assign(ordinary, { exporter: ordinary })),
  onError: (error) => errors.push(error.message),
});
const attributes = { 'service.name': 'doors', 'deployment.zone': 'north' };
const resource = resources.Resource
  ? new resources.Resource(attributes)
  : resources.resourceFromAttributes(attributes);
const sdk = new NodeSDK({
  resource,
  logRecordProcessors: [
    processor,
    { ...idle, onEmit: (record) => dropped.push(record.droppedAttributesCount) },
  ],
  spanProcessors: [{ ...idle, onStart: (span) => spans.push(span.name) }],
  instrumentations: [new HttpInstrumentation(), new PinoInstrumentation()],
});
sdk.start();
const http = require('node:http');
require('node:module').syncBuiltinESMExports();
const logger = require('pino')({}, { write() {} });

const memory = new InMemoryAuditExporter();
new AuditLogRecordProcessor({ exporters: [memory], resource })
  .getLogger('given')
  .log({ action: 'Given', entity: 'resource' });

trace.getTracer('doors').startActiveSpan('work', async (span) => {
  processor.getLogger('doors').log({ action: 'Logged', entity: 'door' });
  logger.info({ audit: { action: 'Adopted', entity: 'door' }, password: 'abc' }, 'east');
  logger.info('ordinary');
  await processor.forceFlush();
  // The application's own request shows that requests are traced at all.
  await new Promise((resolve) =>
    http.get(process.env.OTEL_EXPORTER_OTLP_ENDPOINT, (response) =>
      response.resume().on('end', resolve),
    ),
  );
  span.end();
  await sdk.shutdown();
  const given = memory.getFinishedLogRecords()[0].resource.attributes;
  const { traceId } = span.spanContext();
  console.log(JSON.stringify({ traceId, spans, errors, given, dropped: [...new Set(dropped)] }));
});
