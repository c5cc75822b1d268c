import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { OTLPLogExporter as JsonExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPLogExporter as ProtobufExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { findCollector, startCollector } from '../support/collector.mjs';
import { skipWithout, tempDirectory } from '../support/harness.js';
import { testCollector, testVictoriaLogs } from '../support/routes.js';
import { durable, EVENT } from '../support/processors.js';
import { AWKWARD, fileWith, keyPair, signedLines, verify, verifyLines } from '../support/trails.js';

const ADDS_ATTRIBUTES = {
  processors: {
    'transform/site': {
      log_statements: [
        'set(log.attributes["region"], "north")',
        'set(resource.attributes["k8s.pod.name"], "p1")',
      ],
    },
  },
  service: { pipelines: { 'logs/siem': { processors: ['transform/site'] } } },
};

test.for([
  ['JSON', JsonExporter],
  ['protobuf', ProtobufExporter],
])(
  'a trail sent as %s through a Collector that is killed on the way verifies',
  async ([, Exporter], context) => {
    skipWithout(context, await findCollector(), 'a Collector, or Go to build one');
    const archive = join(tempDirectory(), 'audit.json');
    const collector = await startCollector({
      overlays: ['to-file.yaml', ADDS_ATTRIBUTES],
      env: { AUDIT_FILE: archive },
    });
    onTestFinished(() => collector.stop());
    const { privateKey, keyFlag } = keyPair();
    const { processor, logMany } = durable(
      collector,
      { exporter: new Exporter({ url: collector.url }), shutdownTimeoutMillis: 60_000 },
      { integrity: { privateKey } },
    );

    for (let round = 0; round < 3; round++) {
      logMany(1500, {
        context: AWKWARD,
        before: { a: 1 },
        after: { a: 2 },
        error: new Error('jammed'),
      });
      const flushed = processor.forceFlush();
      await new Promise((resolve) => setTimeout(resolve, 60 + 70 * round));
      await collector.kill();
      await collector.restart();
      await flushed;
    }
    await processor.shutdown();
    await collector.stop();

    const verdict = await verify(...keyFlag, archive);
    expect(verdict).toMatchObject({ code: 0, found: [], notCovered: ['region'] });
    expect(verdict.records).toBeGreaterThan(4500);
    const edited = fileWith(
      readFileSync(archive, 'utf8').replaceAll('"doubleValue":0.1', '"doubleValue":0.2'),
    );
    expect((await verify(...keyFlag, edited)).findingCounts).toMatchObject({ altered: 4500 });
  },
);

test('an export of a real VictoriaLogs verifies with keep-original.yaml, whatever was typed', async (context) => {
  skipWithout(context, await findCollector(), 'a Collector, or Go to build one');
  const store = await testVictoriaLogs(context);
  const collector = await testCollector({
    overlays: ['keep-original.yaml'],
    env: { SIEM_ENDPOINT: store.endpoint },
    json: false,
  });
  const { privateKey, keyFlag } = keyPair();
  const { audit, processor } = durable(
    collector,
    { shutdownTimeoutMillis: 60_000 },
    { integrity: { privateKey } },
  );
  const [, typed] = await signedLines(keyPair().privateKey);
  const contexts = [
    AWKWARD,
    { note: typed, list: [typed], 'log.record.original': typed },
    { a: { b: 1 }, 'a.b': 2, '': 'no name', empty: '', none: null, map: {}, list: [] },
    { severity: 'x', severity_number: 1, scope: { name: 'x', audit: { action: 'x' } }, name: 'y' },
    {
      list: [
        [null, ''],
        { a: null, '<&>': '\0\x07\v\x7f\u2028\u{e0001}\\x41', n: [1e21, 1e-7, -0.5] },
      ],
    },
    ...fc.sample(fc.dictionary(fc.string(), fc.jsonValue({ stringUnit: 'binary' })), {
      seed: 84,
      numRuns: 200,
    }),
  ];
  for (const each of contexts)
    audit.log({ ...EVENT, actor: { actorUID: 'kim' }, before: {}, after: each, context: each });
  await processor.shutdown();

  const rows = await store.query('audit.auditId:*');
  const verifyRows = (some) =>
    verifyLines(
      some.map((row) => JSON.stringify(row)),
      ...keyFlag,
    );
  const verdict = await verifyRows(rows);
  expect(verdict).toMatchObject({ code: 0, findings: [], records: rows.length });
  expect(rows.length).toBeGreaterThan(contexts.length);
  const renamed = rows.map((row) =>
    row['audit.actor.actorUID'] === 'kim' ? { ...row, 'audit.actor.actorUID': 'lee' } : row,
  );
  expect((await verifyRows(renamed)).findingCounts).toEqual({ altered: contexts.length });
});
