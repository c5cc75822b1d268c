// Writes a signed trail of `count` records, as `json` lines and as OTLP JSON.
import { generateKeyPairSync } from 'node:crypto';
import { appendFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { join } from 'node:path';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { AuditLogRecordProcessor, DurableAuditExporter, FileAuditExporter } from 'otel-audit';
import { eventOf, inBursts, settings } from '../support/subjects.mjs';

const { count, directory } = settings;
const { privateKey, publicKey } = generateKeyPairSync('ed25519');
writeFileSync(join(directory, 'public.pem'), publicKey.export({ type: 'spki', format: 'pem' }));

// One request a line, as the Collector's file exporter writes them.
const server = createServer(async (request, response) => {
  appendFileSync(
    join(directory, 'otlp'),
    Buffer.concat([...(await request.toArray()), Buffer.from('\n')]),
  );
  response.end();
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const exporter = new OTLPLogExporter({ url: `http://127.0.0.1:${server.address().port}` });
const processor = new AuditLogRecordProcessor({
  integrity: { privateKey },
  exporters: [
    new FileAuditExporter({ directory: join(directory, 'lines') }),
    new DurableAuditExporter({
      directory: join(directory, 'spool'),
      exporter,
      maxBytes: 2 ** 32,
      shutdownTimeoutMillis: 60_000,
    }),
  ],
});
const [audit, event] = [processor.getLogger('bench'), eventOf()];
// Forty shapes: twenty actions that each have a context of their own, with and without an optional field.
let index = 0;
await inBursts(count, () => {
  const entityName = index % 3 === 0 ? `Invoice ${index}` : undefined;
  audit.log({
    ...event,
    action: `${event.action}${index % 20}`,
    entityId: `inv_${index++}`,
    entityName,
    context: { ...event.context, [`step${index % 20}`]: index },
  });
});
await processor.shutdown();
process.send('written');
