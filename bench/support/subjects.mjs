// The event that is measured, and the processor that logs it.
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { defaultResource } from '@opentelemetry/resources';
import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';

/** About 500 bytes as JSON, times `size`. It holds a secret, a URL and a date, so masking has work. */
export function eventOf(size = 1) {
  const details = () => ({
    reason: 'duplicate of an earlier invoice',
    amount: 1249.5,
    currency: 'EUR',
    dueAt: '2031-03-04T05:06:07Z',
    approvers: ['u_1041', 'u_2210'],
    link: 'https://billing.example/invoices/20418',
    apiKey: 'k_51c0ffee',
  });
  const context = { invoice: details(), tenant: 'harbour-logistics', automated: false };
  for (let more = 0; more < Math.round((size - 1) * 2.2); more++)
    context[`related${more}`] = details();
  return {
    action: 'InvoiceVoided',
    entity: 'invoice',
    entityId: 'inv_20418',
    outcome: 'success',
    actor: {
      actorUID: 'u_1041',
      ip: '192.0.2.44',
      userAgent: 'Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0',
    },
    context,
  };
}

/**
 * The default settings, but for where it sends, and room and time for the largest backlog. It has a
 * resource, as it would under an SDK.
 */
export function durableProcessor({ url, directory }, options = {}, Exporter = OTLPLogExporter) {
  const exporter = new DurableAuditExporter({
    directory,
    exporter: new Exporter({ url }),
    flushTimeoutMillis: 600_000,
    maxBytes: 2 ** 32,
  });
  return new AuditLogRecordProcessor({
    exporters: [exporter],
    resource: defaultResource(),
    ...options,
  });
}

/** For a run whose receiver refuses on purpose. */
export const quiet = {
  onError: (error) => error.code === 'EXPORT_FAILED' || console.error(error.message),
};

/** Calls `log` in bursts of 100. Returns the microseconds that a call took. */
export async function inBursts(count, log) {
  let millis = 0;
  for (let done = 0; done < count; done += 100) {
    const start = performance.now();
    for (let i = 0; i < 100; i++) log();
    millis += performance.now() - start;
    await new Promise(setImmediate);
  }
  return (millis * 1000) / count;
}

export function cpuMicrosSince(start) {
  const { user, system } = process.cpuUsage(start);
  return user + system;
}

/** Says that the worker is ready, and answers each message with the figures of one turn. */
export function takeTurns(turn) {
  process.on('message', async () => process.send(await turn()));
  process.send('ready');
}

export const settings = JSON.parse(process.argv[2]);
