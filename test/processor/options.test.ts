import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InMemoryLogRecordExporter } from '@opentelemetry/sdk-logs';
import {
  AuditLogRecordProcessor,
  DurableAuditExporter,
  FileAuditExporter,
  StdoutAuditExporter,
} from 'otel-audit';
import { auditRequests } from 'otel-audit/http';
import { expect, test } from 'vitest';
import { startScript, tempDirectory } from '../support/harness.js';
import { inMemory } from '../support/processors.js';

const refusal = (pattern) =>
  expect.objectContaining({
    code: 'INVALID_OPTION',
    message: expect.stringMatching(pattern),
    remedy: expect.any(String),
  });

test.each([
  [{ severity: 'info' }, /"severity".*'INFO'/],
  [{ exporter: [] }, /no option "exporter".*exporters/],
  [{ exporters: [] }, /"exporters".*at least one/],
  [{ exporters: [new InMemoryLogRecordExporter()] }, /"exporters".*new DurableAuditExporter/],
  [{ next: new InMemoryLogRecordExporter() }, /"next".*LogRecordProcessor/],
  [{ resource: { 'service.name': 'x' } }, /"resource".*resourceFromAttributes/],
  [{ categories: { security: false } }, /"categories".*always on/],
  [{ categories: { graphQL: 'off' } }, /"categories".*true or false/],
  [{ limits: { maxBytes: 10 } }, /"maxBytes".*16384/],
  [{ redact: { keys: 'ssn' } }, /"keys".*list/],
  [{ personalInfo: true }, /"personalInfo".*'keep'/],
  [{ match: /audit/ }, /"match".*function/],
  [{ integrity: {} }, /integrity.privateKey.*missing or empty.*keygen/],
  [{ integrity: { privateKey: '-----BEGIN PUBLIC KEY-----' } }, /it is the public one/],
  [{ integrity: { privateKey: './key.pem' } }, /integrity.privateKey.*not its path/],
  [{ integrity: { privateKey: generateKeyPairSync('ed25519').publicKey } }, /Ed25519 private key/],
  [{ integrity: { privateKey: generateKeyPairSync('x25519').privateKey } }, /Ed25519 private key/],
])('the processor refuses %j', (options, pattern) => {
  expect(
    () => new AuditLogRecordProcessor({ exporters: [new StdoutAuditExporter()], ...options }),
  ).toThrow(refusal(pattern));
});

test.each([
  [DurableAuditExporter, { maxBytes: '1g' }, /"maxBytes".*whole number/],
  [DurableAuditExporter, { exporter: 'otlp' }, /"exporter".*LogRecordExporter/],
  [StdoutAuditExporter, { format: 'json' }, /"format".*otel-audit\/formats/],
  ...['lots', '0', '-1m', '1.5', '10x', '', NaN].map((maxSize) => [
    FileAuditExporter,
    { maxSize },
    /"maxSize".*100MB/,
  ]),
  ...['5w', 0, -1, 1.5, 'd'].map((maxFilesOrDays) => [
    FileAuditExporter,
    { maxFilesOrDays },
    /"maxFilesOrDays".*5d/,
  ]),
  ...['0m', '90m', '25h', 'weekly', 5].map((frequency) => [
    FileAuditExporter,
    { frequency },
    /"frequency".*daily/,
  ]),
  ...['yyyy-mm-dd', 'YYYY/MM', '--', 'YYYY-DDDD'].map((dateFormat) => [
    FileAuditExporter,
    { dateFormat },
    /"dateFormat"/,
  ]),
  ...['audit.log', '../%DATE%.log'].map((fileName) => [
    FileAuditExporter,
    { fileName },
    /"fileName".*%DATE%/,
  ]),
])('an exporter refuses %$: %o %j', (Exporter, options, pattern) => {
  expect(() => new Exporter(options)).toThrow(refusal(pattern));
});

test.each([DurableAuditExporter, FileAuditExporter])(
  '%o refuses a directory that it cannot write',
  (Exporter) => {
    const file = join(tempDirectory(), 'file');
    writeFileSync(file, '');
    for (const directory of [file, join(file, 'below')]) {
      expect(() => new Exporter({ directory })).toThrow(
        refusal(/not writable.*ENOTDIR.*"directory"/),
      );
    }
  },
);

test('an endpoint that is no URL is refused, not replaced by localhost', async () => {
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: 'collector:4318', AUDIT_SPOOL_DIR: tempDirectory() };
  const { code, stderr } = await startScript(
    `new (await import('otel-audit')).AuditLogRecordProcessor()`,
    { env },
  ).ended;
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('OTEL_EXPORTER_OTLP_ENDPOINT is not an http or https URL'),
  ]);
});

test('the middleware refuses bad options', () => {
  const { audit } = inMemory();
  expect(() => auditRequests({})).toThrow(refusal(/getLogger/));
  expect(() => auditRequests(audit, { trustProxy: true })).toThrow(
    refusal(/"trustProxy".*subnets/),
  );
  expect(() => auditRequests(audit, { trustProxy: 'my-proxy' })).toThrow(
    refusal(/"trustProxy".*my-proxy/),
  );
});
