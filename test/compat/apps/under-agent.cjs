// An application that knows nothing of the SDK, which an agent starts before it.
const http = require('node:http');
const { AuditLogRecordProcessor } = require('otel-audit');

const processor = new AuditLogRecordProcessor();
const server = http.createServer((_, response) => {
  processor.getLogger('doors').log({ action: 'Logged', entity: 'door' });
  processor.forceFlush().then(() => response.end());
});
server.listen(0, '127.0.0.1', () => {
  const url = `http://127.0.0.1:${server.address().port}/doors`;
  http.get(url, { agent: false }, (response) => response.resume().on('end', () => server.close()));
});
