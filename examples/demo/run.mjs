// `npm run demo`: an application is killed during an outage, and no audit record is lost.
// With `-- --collector`, the records pass through a real Collector with the shipped config.
// With `-- --opensearch`, they go on to a real OpenSearch, where a rule fires and the export verifies.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { findSigma } from '../../scripts/sigma.mjs';
import { findCollector, startCollector } from '../../test/support/collector.mjs';
import { findOpenSearch, startOpenSearch } from '../../test/support/opensearch.mjs';
import { startReceiver } from '../../test/support/receiver.mjs';
import { findRecords, makeKeys, runRule, verifyExport } from './investigate.mjs';

const ROUND = 100;
const { values: flags } = parseArgs({
  options: { collector: { type: 'boolean' }, opensearch: { type: 'boolean' } },
});
const hasCollector = flags.collector || flags.opensearch;
for (const [wanted, find, remedy] of [
  [hasCollector, findCollector, 'Go to build a Collector, otelcol-contrib on PATH, or OTELCOL'],
  [flags.opensearch, findOpenSearch, 'Java 17 and Maven, to run OpenSearch'],
  [flags.opensearch, findSigma, 'Python, to convert a Sigma rule'],
]) {
  if (!wanted || (await find())) continue;
  console.error(`This demo needs ${remedy}.`);
  process.exit(2);
}
// Lets the servers' own exit handlers end them and remove their files.
process.on('SIGINT', () => process.exit(130));

if (flags.opensearch) console.log('Starting OpenSearch and the Collector…\n');
const store = flags.opensearch && (await startOpenSearch());
const siem = await startReceiver();
const logs = hasCollector ? await startReceiver() : siem;
const collector =
  hasCollector &&
  (await startCollector({
    overlays: store ? ['to-opensearch.yaml'] : [],
    env: { SIEM_ENDPOINT: (store || siem).endpoint, LOGS_ENDPOINT: logs.endpoint },
  }));
const scratch = mkdtempSync(join(tmpdir(), 'otel-audit-demo-'));
const keys = store ? makeKeys(scratch) : undefined;
const sent = [];
let app;

function startApp() {
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: (collector || siem).endpoint,
    AUDIT_SPOOL_DIR: join(scratch, 'spool'),
    DEMO_KEY: keys?.privateKey,
  };
  app = fork(new URL('app.mjs', import.meta.url), { env });
}

function nextMessageWith(key) {
  return new Promise((resolve, reject) => {
    app.on('message', (message) => key in message && resolve(message[key]));
    app.once('exit', () => reject(new Error('The application ended early.')));
  });
}

async function logRound(details) {
  app.send({ count: ROUND, ...details });
  sent.push(...(await nextMessageWith('auditIds')));
}

async function surviveOutage() {
  console.log(
    `1. The app logs ${ROUND} audit and ${ROUND} ordinary records${collector ? ' through the Collector' : ''}.`,
  );
  startApp();
  await logRound({ finish: 'flush' });

  console.log(
    `2. The ${collector ? 'Collector' : 'receiver'} goes down. The app logs as many again.`,
  );
  // The Collector queues ordinary records in memory, so it gets a moment to pass them on.
  if (collector) await sleep(1500);
  await (collector ? collector.kill() : siem.close());
  const [failure] = await Promise.all([
    nextMessageWith('error'),
    logRound({ impersonatorUID: 'support-3' }),
  ]);
  // Records are signed a second after they are logged.
  if (keys) await sleep(1500);

  console.log(`3. It reports ${failure}, and is killed with SIGKILL.`);
  app.kill('SIGKILL');
  await once(app, 'exit');

  console.log('4. Both start again, and the app logs a last round.');
  await (collector ? collector.restart() : siem.open());
  startApp();
  await logRound({ finish: 'shutdown' });
  if (collector) await collector.stop();
}

/** Says whether every audit record is among `records`. */
function report(records) {
  const byId = new Map(records.map((record) => [record.Attributes.audit?.auditId, record]));
  const arrived = sent.filter((auditId) => byId.has(auditId)).length;
  const ordinary = logs.records.filter(({ attributes }) => !attributes.audit).length;
  console.log(`\nA record from the outage, as ${store ? 'OpenSearch has' : 'the SIEM got'} it:`);
  console.log(JSON.stringify(byId.get(sent[ROUND]), null, 2));
  console.log(`\nAudit records:     ${sent.length} sent, ${arrived} received`);
  console.log(`Ordinary records:  ${sent.length} sent, ${ordinary} received`);
  return arrived === sent.length;
}

const asLine = ({ severityText, body, resource, attributes }) => ({
  SeverityText: severityText,
  Body: body,
  Resource: resource,
  Attributes: attributes,
});

try {
  await surviveOutage();
  const results = [report(store ? await findRecords(store) : siem.records.map(asLine))];
  if (store) results.push(await runRule(store), await verifyExport(store, keys, scratch));
  process.exitCode = results.every(Boolean) ? 0 : 1;
} finally {
  app.kill('SIGKILL');
  if (collector) await collector.kill();
  if (store) await store.stop();
  await Promise.all([...new Set([siem, logs])].map((receiver) => receiver.close()));
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
}
