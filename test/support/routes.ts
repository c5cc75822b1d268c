// Real servers and a logging application that end with the test that asked for them.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { AuditLogRecordProcessor, DurableAuditExporter } from 'otel-audit';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { findCollector, startCollector } from './collector.mjs';
import { skipWithout, tempDirectory, testReceiver } from './harness.ts';
import { findKafka, startKafka } from './kafka.mjs';
import { findOpenSearch, startOpenSearch } from './opensearch.mjs';
import { findMoto, startS3 } from './s3.mjs';
import { startSplunkHec } from './splunk-hec.mjs';
import { findVictoriaLogs, startVictoriaLogs } from './victoria-logs.mjs';

/** For `beforeEach`. */
export async function needsCollector(context) {
  skipWithout(context, await findCollector(), 'a Collector, or Go to build one');
}

export async function testCollector(options) {
  const collector = await startCollector(options);
  onTestFinished(() => collector.kill());
  return collector;
}

export async function testKafka(context) {
  skipWithout(context, await findKafka(), 'Java and Maven, to run Kafka');
  const broker = await startKafka(tempDirectory());
  onTestFinished(() => broker.kill());
  return broker;
}

export async function testVictoriaLogs(context) {
  skipWithout(context, await findVictoriaLogs(), 'Go, to build VictoriaLogs');
  const store = await startVictoriaLogs(tempDirectory());
  onTestFinished(() => store.stop());
  return store;
}

/** One OpenSearch for a whole file. The function that this returns gives it to a test, empty. */
export function sharedOpenSearch() {
  let store;
  beforeAll(async () => {
    store = (await findOpenSearch()) && (await startOpenSearch());
  }, 240_000);
  afterAll(() => store?.stop());
  return async (context) => {
    skipWithout(context, store, 'Java and Maven, to run OpenSearch');
    accept(store);
    await store.clear();
    return store;
  };
}

export async function testS3(context) {
  skipWithout(context, await findMoto(), 'Python, to run a stand-in for S3');
  const s3 = await startS3();
  onTestFinished(() => s3.stop());
  return s3;
}

/** The paths of a self-signed certificate for 127.0.0.1, and of its key. */
export function testCertificate(context) {
  const directory = tempDirectory();
  const command =
    'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=collector ' +
    '-addext subjectAltName=IP:127.0.0.1 -out cert.pem -keyout key.pem';
  const { status } = spawnSync('openssl', command.split(' '), { cwd: directory });
  skipWithout(context, status === 0, 'openssl, to make a certificate');
  return { cert: join(directory, 'cert.pem'), key: join(directory, 'key.pem') };
}

export async function testSplunkHec() {
  const hec = await startSplunkHec();
  onTestFinished(() => hec.close());
  return hec;
}

export function exporterTo(url) {
  const exporter = new OTLPLogExporter({ url });
  return new DurableAuditExporter({ directory: tempDirectory(), exporter });
}

/** The package, sending to each URL. `ids` lists what `log()` and `keepLogging()` have written. */
export const testApplication = (...urls) => applicationWith({}, ...urls);

/** The same, with further options for the processor. */
export function applicationWith(options, ...urls) {
  const processor = new AuditLogRecordProcessor({
    exporters: urls.map(exporterTo),
    resource: resourceFromAttributes({ 'service.name': 'lending', 'host.name': 'desk-3' }),
    onError() {},
    ...options,
  });
  const logger = processor.getLogger('loans');
  let timer;
  const application = {
    processor,
    ids: [],
    log(event?) {
      const loan = { action: 'LoanRenewed', entity: 'loan', actor: { actorUID: '17' } };
      application.ids.push(logger.log({ ...loan, ...event }));
      return application.ids.at(-1);
    },
    keepLogging: () => (timer = setInterval(application.log, 20)),
    stopLogging: () => clearInterval(timer),
    /** Ends the stream. The flush comes first because a shutdown gives a slow server little time. */
    async close() {
      const flush = () => processor.forceFlush().then(() => 'delivered', String);
      await expect.poll(flush).toBe('delivered');
      await processor.shutdown();
    },
  };
  onTestFinished(() => {
    clearInterval(timer);
    return processor.shutdown().catch(() => {});
  });
  return application;
}

/** Waits until `arrived()` lists every id in `ids`, as it stands now. */
export async function expectArrival(ids, arrived) {
  const wanted = [...ids];
  const missing = async () => {
    const seen = new Set(await arrived());
    return wanted.filter((id) => !seen.has(id)).length;
  };
  expect(wanted.length).toBeGreaterThan(0);
  await expect.poll(missing, { interval: 100, timeout: 90_000 }).toBe(0);
}

/** Has a back end answer `status`, or hang, and waits until a request has met that. */
export async function refuse(backEnd, status?) {
  let refused = 0;
  backEnd.respond = () => (refused++, status);
  await expect.poll(() => refused).toBeGreaterThan(0);
}

export function accept(backEnd) {
  backEnd.respond = () => 200;
}

/** Logs one rich record both to `url` and to a receiver, and compares it with what `arrived()`. */
export async function expectUnchanged(url, arrived) {
  const direct = await testReceiver();
  const { processor, log } = testApplication(url, direct.url);
  const auditId = log({
    severity: 'WARN',
    error: new Error('overdue'),
    before: { due: 1 },
    after: { due: 2 },
    context: { loan: { fee: 0.1, count: 2 ** 53 - 1, tags: ['é\n', { a: false }], none: {} } },
  });
  await processor.forceFlush();
  const essentials = (records) => {
    const record = records.find(({ attributes }) => attributes.audit.auditId === auditId);
    const { timeUnixNano, severityNumber, severityText, body, attributes, resource } = record ?? {};
    return { timeUnixNano, severityNumber, severityText, body, attributes, resource };
  };
  expect(direct.ids()).toEqual([auditId]);
  await expect.poll(() => essentials(arrived())).toEqual(essentials(direct.records));
}
