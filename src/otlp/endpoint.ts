import { createHash } from 'node:crypto';
import { OTLPLogExporter as JsonExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPLogExporter as ProtobufExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { AuditError } from '../errors.js';
import { invalidOption } from '../options.js';

/** The stock exporter that the `OTEL_EXPORTER_OTLP_*` variables ask for, or the nearest, with a warning. */
export function defaultExporter(): { exporter: LogRecordExporter; warning?: AuditError } {
  const endpoint = setting('ENDPOINT');
  // The stock exporter would fall back to localhost without a word.
  if (endpoint && !(/^https?:\/\//i.test(endpoint.value) && URL.canParse(endpoint.value))) {
    const remedy = 'Set it to one, such as http://localhost:4318.';
    throw invalidOption(`${endpoint.name} is not an http or https URL`, remedy);
  }
  const protocol = setting('PROTOCOL');
  const choice = protocol?.value.toLowerCase() ?? 'http/json';
  const exporter = choice === 'http/protobuf' ? new ProtobufExporter() : new JsonExporter();
  if (choice === 'http/protobuf' || choice === 'http/json') return { exporter };
  const problem = `${protocol?.name} is ${JSON.stringify(choice)}, but audit records are sent as OTLP/HTTP JSON`;
  const remedy =
    'Set OTEL_EXPORTER_OTLP_LOGS_PROTOCOL to http/protobuf and OTEL_EXPORTER_OTLP_LOGS_ENDPOINT to the HTTP port (4318), or pass a gRPC exporter as option "exporter" of DurableAuditExporter.';
  return { exporter, warning: new AuditError('UNSUPPORTED_PROTOCOL', problem, remedy) };
}

function setting(suffix: string): { name: string; value: string } | undefined {
  return [`OTEL_EXPORTER_OTLP_LOGS_${suffix}`, `OTEL_EXPORTER_OTLP_${suffix}`]
    .map((name) => ({ name, value: process.env[name]?.trim() ?? '' }))
    .find(({ value }) => value);
}

/** A name for an endpoint that is safe to store: no user, password or query, and no token in its path. */
export function destinationOf(endpoint: string | undefined): string | undefined {
  if (!endpoint || !URL.canParse(endpoint)) return undefined;
  const { protocol, host, pathname } = new URL(endpoint);
  const path = pathname.replace(/[^/]+/g, (part) =>
    /^[a-z._-]{0,16}\d{0,2}$/.test(part)
      ? part
      : `~${createHash('sha256').update(part).digest('hex').slice(0, 6)}`,
  );
  return `${protocol}//${host}${path}`;
}
