import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { detectResources, resourceFromAttributes } from '@opentelemetry/resources';
import {
  InMemoryLogRecordExporter,
  LoggerProvider,
  SimpleLogRecordProcessor,
} from '@opentelemetry/sdk-logs';
import { describe, expect, test } from 'vitest';
import { startScript, tempDirectory, testReceiver } from '../support/harness.js';
import { appEnv, distinct, durable, inMemory, startApp } from '../support/processors.js';

const TRACE = { traceId: 'ab'.repeat(16), spanId: 'cd'.repeat(8), traceFlags: 0 };

/** Runs `body` in an application with `start(options)` for the real NodeSDK, and returns what arrived. */
async function underNodeSdk(body, env = {}) {
  const receiver = await testReceiver();
  const source = `
    import { createRequire } from 'node:module';
    import { NodeSDK } from '@opentelemetry/sdk-node';
    import { AuditLogRecordProcessor } from 'otel-audit';
    const require = createRequire(process.cwd() + '/');
    const processor = new AuditLogRecordProcessor();
    const audit = processor.getLogger('early');
    const log = () => audit.log({ action: 'DoorOpened', entity: 'door' });
    const start = (options) => {
      const sdk = new NodeSDK({ serviceName: 'doors', logRecordProcessors: [processor], ...options });
      sdk.start();
      return sdk;
    };
    ${body}`;
  const quiet = {
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS: 'env,host,process',
  };
  const { code, stdout, stderr } = await startScript(source, {
    env: { ...appEnv(receiver, tempDirectory()), ...quiet, ...env },
  }).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return { records: receiver.records, stdout };
}

describe('the resource', () => {
  test("is the provider's on the very first record", async () => {
    const { records } = await underNodeSdk('start(); log();');
    expect(records.map(({ resource }) => resource)).toMatchObject([
      { 'service.name': 'doors', 'process.pid': expect.any(Number) },
    ]);
  });

  test("is the environment's until the SDK starts", async () => {
    const { records } = await underNodeSdk('log(); start(); log();', {
      OTEL_SERVICE_NAME: 'from-env',
    });
    expect(records.map(({ resource }) => resource['service.name'])).toEqual(['from-env', 'doors']);
  });

  test('is there with the SDK disabled', async () => {
    const { records } = await underNodeSdk('start(); log();', {
      OTEL_SDK_DISABLED: 'true',
      OTEL_RESOURCE_ATTRIBUTES: 'service.version=3.1',
    });
    expect(records).toMatchObject([{ resource: { 'service.version': '3.1' } }]);
  });

  test('is found when the SDK has registered with other copies of the API', async () => {
    const { records } = await underNodeSdk(`
      for (const path of Object.keys(require.cache)) delete require.cache[path];
      const { NodeSDK: Other } = require('@opentelemetry/sdk-node');
      new Other({ serviceName: 'copy', logRecordProcessors: [processor] }).start();
      log();`);
    expect(records).toMatchObject([{ resource: { 'service.name': 'copy' } }]);
  });

  test('gains late attributes, whatever other detectors do', async () => {
    const late = new Promise((resolve) => setTimeout(resolve, 20, 'north'));
    const attributes = {
      never: new Promise(() => {}),
      failed: Promise.reject(new Error('no')),
      zone: late,
      'service.name': 'doors',
    };
    const { recordOf } = inMemory({
      resource: detectResources({ detectors: [{ detect: () => ({ attributes }) }] }),
    });
    const first = recordOf({}).resource.attributes;
    expect(Object.keys(first)).toEqual(['service.name', 'service.version', 'service.instance.id']);
    await expect.poll(() => recordOf({}).resource.attributes).toEqual({ ...first, zone: 'north' });
  });
});

describe('log never throws', () => {
  const fail = () => JSON.parse('{');

  test.each([
    { merge() {}, getRawAttributes: fail },
    { merge() {}, getRawAttributes: () => 7 },
    { merge() {} },
    Object.defineProperty({ merge() {}, attributes: {} }, 'schemaUrl', { get: fail }),
  ])('over a resource that cannot be read (%#)', (resource) => {
    const { logMany, records, codes } = inMemory({ resource });
    logMany(2);
    const names = records().map((record) => record.resource.attributes['service.name']);
    expect(names).toEqual([expect.any(String), expect.any(String)]);
    expect(codes()).toEqual(['CALLBACK_FAILED']);
  });

  test('over a context manager, a logger provider or a stack formatter that throws', async () => {
    const { stdout } = await startScript(`
      import { context } from '@opentelemetry/api';
      import { AuditLogRecordProcessor } from 'otel-audit';
      import { InMemoryAuditExporter } from 'otel-audit/testing';
      import { logs } from '@opentelemetry/api-logs';
      const fail = () => { throw new Error('broken'); };
      context.setGlobalContextManager({ active: fail, with: fail });
      logs.setGlobalLoggerProvider({ getLogger: fail });
      Error.prepareStackTrace = fail;
      const [exporter, codes] = [new InMemoryAuditExporter(), new Set()];
      const onError = ({ code }) => codes.add(code);
      const processor = new AuditLogRecordProcessor({ exporters: [exporter], onError, sourceLocation: true });
      const [audit, event] = [processor.getLogger('app'), { action: 'DoorOpened', entity: 'door' }];
      audit.log(event);
      await audit.commit(event);
      audit.run(event, () => {});
      console.log(exporter.getFinishedLogRecords().length, ...codes);`).ended;
    expect(stdout).toBe('4 CALLBACK_FAILED\n');
  });
});

test("none of the SDK's filters and limits touches our logger", async () => {
  const { records } = await underNodeSdk(`
    import { context, trace } from '@opentelemetry/api';
    import { LoggerProvider } from '@opentelemetry/sdk-logs';
    import { resourceFromAttributes } from '@opentelemetry/resources';
    import { logs } from '@opentelemetry/api-logs';
    const sdk = start({ logRecordProcessors: [] });
    logs.disable();
    const provider = new LoggerProvider({
      processors: [processor],
      resource: resourceFromAttributes({ 'service.name': 'strict' }),
      logRecordLimits: { attributeCountLimit: 1, attributeValueLengthLimit: 16 },
      loggerConfigurator: () => ({ enabled: true, disabled: false, minimumSeverity: 17, traceBased: true }),
    });
    logs.setGlobalLoggerProvider(provider);
    context.with(trace.setSpanContext(context.active(), ${JSON.stringify(TRACE)}), () => {
      for (let i = 0; i < 10_000; i++) log();
    });
    await provider.shutdown();`);
  expect(distinct(records.map(({ attributes }) => attributes.audit.auditId))).toHaveLength(10_000);
  expect(records[0]).toMatchObject({
    traceId: TRACE.traceId,
    spanId: TRACE.spanId,
    resource: { 'service.name': 'strict' },
  });
  expect(records[0].attributes.audit.auditId).toHaveLength(36);
});

test('our own requests make no spans', async () => {
  const { stdout } = await underNodeSdk(`
    import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
    const spans = [];
    const spanProcessor = { onStart: (span) => spans.push(span.name), onEnd() {}, forceFlush: async () => {}, shutdown: async () => {} };
    const sdk = start({ instrumentations: [new HttpInstrumentation()], spanProcessors: [spanProcessor] });
    const http = require('node:http');
    require('node:module').syncBuiltinESMExports();
    log();
    await processor.forceFlush();
    await new Promise((resolve) => http.get(process.env.OTEL_EXPORTER_OTLP_ENDPOINT, (response) => response.resume().on('end', resolve)));
    console.log(spans.join());`);
  expect(stdout).toBe('GET\n');
});

describe('adoption', () => {
  function sdkAround(options?) {
    const [ordinary, later] = [new InMemoryLogRecordExporter(), new InMemoryLogRecordExporter()];
    const made = inMemory({
      next: new SimpleLogRecordProcessor({ exporter: ordinary }),
      ...options,
    });
    const provider = new LoggerProvider({
      resource: resourceFromAttributes({ 'service.name': 'doors' }),
      processors: [made.processor, new SimpleLogRecordProcessor({ exporter: later })],
    });
    return { ...made, ordinary, later, logger: provider.getLogger('plain') };
  }

  test.each([
    { audit: true },
    { audit: { entity: 'door' } },
    { isAuditLog: true },
    { isAuditEvent: true },
    { auditEvent: true },
    { type: 'audit' },
  ])('stamps a record marked %j, once', (attributes) => {
    const { logger, nodes, ordinary, errors } = sdkAround();
    logger.emit({ body: 'DoorOpened', attributes });
    expect(nodes()).toMatchObject([
      { action: 'DoorOpened', adopted: true, actor: { actorUID: 'unknown' } },
    ]);
    expect([ordinary.getFinishedLogRecords(), errors]).toEqual([[], []]);
  });

  test('passes any other record to next', () => {
    const { logger, nodes, ordinary } = sdkAround();
    for (const attributes of [{}, { audit: false }, { audit: 'yes' }, { isAuditLog: 'true' }])
      logger.emit({ body: 'hello', attributes });
    expect([nodes().length, ordinary.getFinishedLogRecords().length]).toEqual([0, 4]);
  });

  test('keeps all that the record held, and shows later processors the same id and no secret', () => {
    const { logger, records, later } = sdkAround();
    const audit = {
      action: 'DoorOpened',
      entity: 'door',
      actor: { actorUID: '5' },
      auditId: 'chosen',
      sequence: { number: 99 },
    };
    logger.emit({
      body: 'east door, password=abc',
      severityNumber: 14,
      timestamp: [1e9, 5],
      context: trace.setSpanContext(ROOT_CONTEXT, TRACE),
      attributes: { audit, token: 'abc' },
    });
    const [record] = records();
    expect(record).toMatchObject({
      severityText: 'WARN',
      hrTime: [1e9, 5],
      spanContext: TRACE,
      instrumentationScope: { name: 'plain' },
    });
    expect(record.attributes).toMatchObject({
      audit: { entity: 'door', actor: { actorUID: '5' }, sequence: { number: 1 } },
      message: 'east door, password=[REDACTED]',
      'context.audit': { auditId: 'chosen' },
    });
    expect(record.attributes.audit.auditId).not.toBe('chosen');
    const [seen] = later.getFinishedLogRecords();
    expect([seen.body, seen.attributes]).toEqual([record.body, record.attributes]);
    expect(audit.auditId).toBe('chosen');
  });

  test('takes the tenant, the reason and the like from the audit map only', () => {
    const { logger, records, errors } = sdkAround({ personalInfo: 'keep' });
    const actor = { actorUID: 'kim', type: 'user', name: 'Kim', impersonatorUID: 'root' };
    const fields = { actor, tenantId: 't1', reason: 'closed', activity: 'read', outcome: 'denied' };
    logger.emit({ body: 'DoorOpened', attributes: { audit: fields } });
    logger.emit({ body: 'DoorOpened', attributes: { audit: true, ...fields } });
    const [inside, outside] = records().map(({ attributes }) => attributes);
    expect(inside.audit).toMatchObject({ ...fields, outcome: 'failure', denied: true });
    expect(outside).toMatchObject(fields);
    expect(outside.audit.actor).toEqual({ actorUID: 'kim' });
    for (const name of ['tenantId', 'reason', 'activity', 'outcome', 'denied'])
      expect(outside.audit).not.toHaveProperty(name);
    expect(errors).toEqual([]);
  });

  test('masks a record whose category is off, and does not stamp it', () => {
    const { logger, records, later } = sdkAround({ redact: { keys: ['badge'] } });
    const audit = { category: 'internalTraffic', actor: { name: 'Kim' } };
    logger.emit({ body: 'password=abc', attributes: { audit, badge: 'B7', door: 'east' } });
    const [seen] = later.getFinishedLogRecords();
    expect([records(), seen.body]).toEqual([[], 'password=[REDACTED]']);
    expect(seen.attributes).toEqual({
      audit: { category: 'internalTraffic', actor: { name: 'redacted' } },
      badge: '[REDACTED]',
      door: 'east',
    });
    expect(audit.actor.name).toBe('Kim');
  });

  test("leaves out the colours of winston's colorize", async () => {
    const { records, stdout } = await underNodeSdk(
      `const { WinstonInstrumentation } = require('@opentelemetry/instrumentation-winston');
      start({ instrumentations: [new WinstonInstrumentation()] });
      const { createLogger, format, transports } = require('winston');
      const logger = createLogger({
        format: format.combine(format.colorize({ all: true }), format.simple()),
        transports: [new transports.Console()],
      });
      logger.warn('DoorOpened', { audit: true });
      logger.warn('password=abc', { audit: { action: 'DoorShut' } });`,
      { FORCE_COLOR: '1', NO_COLOR: undefined },
    );
    expect(stdout).toContain('\x1b[33mDoorOpened');
    expect(records).toMatchObject([
      { severityText: 'WARN', attributes: { audit: { action: 'DoorOpened' } } },
      { attributes: { audit: { action: 'DoorShut' }, message: 'password=[REDACTED]' } },
    ]);
    expect(JSON.stringify(records)).not.toContain('\\u001b');
  });

  test("reads Developer Hub's fields", () => {
    const { logger, nodes } = sdkAround();
    logger.emit({
      body: 'ran',
      attributes: {
        isAuditLog: true,
        eventName: 'TaskRun',
        stage: 'completion',
        status: 'failed',
        actor: { actorId: 'user:kim', client: 'cli' },
      },
    });
    expect(nodes()).toMatchObject([
      {
        action: 'TaskRun',
        stage: 'completion',
        outcome: 'failure',
        actor: { actorUID: 'user:kim', userAgent: 'cli' },
      },
    ]);
  });

  test('follows match, and survives one that throws', () => {
    const { logger, nodes, codes } = sdkAround({
      match: (record) => record.body.startsWith('SEC'),
    });
    logger.emit({ body: 'SEC login' });
    logger.emit({ body: 'other', attributes: { audit: true } });
    logger.emit({ eventName: 'NoBody', attributes: { audit: true } });
    expect([nodes().map(({ action }) => action), codes()]).toEqual([
      ['SEC login', 'NoBody'],
      ['CALLBACK_FAILED'],
    ]);
  });

  test.each([
    [
      'pino',
      'PinoInstrumentation',
      `require('pino')()`,
      `logger.info({ audit: { action: 'DoorOpened', entity: 'door' }, password: 'abc' }, 'east')`,
    ],
    [
      'winston',
      'WinstonInstrumentation',
      `require('winston').createLogger()`,
      `logger.info('east', { audit: { action: 'DoorOpened', entity: 'door' }, password: 'abc' })`,
    ],
  ])('works through real %s', async (name, instrumentation, create, call) => {
    const { records } = await underNodeSdk(`
      const { ${instrumentation} } = require('@opentelemetry/instrumentation-${name}');
      start({ instrumentations: [new ${instrumentation}()] });
      const logger = ${create};
      logger.info('ordinary');
      ${call};`);
    expect(records).toMatchObject([
      {
        eventName: 'DoorOpened',
        resource: { 'service.name': 'doors' },
        attributes: {
          audit: { entity: 'door', adopted: true },
          message: 'east',
          password: '[REDACTED]',
        },
      },
    ]);
  });
});

test("an exporter also works behind the SDK's own processor", async () => {
  const receiver = await testReceiver();
  const { exporter } = durable(receiver);
  const provider = new LoggerProvider({ processors: [new SimpleLogRecordProcessor({ exporter })] });
  provider.getLogger('plain').emit({
    body: 'hello',
    context: context.active(),
    attributes: { ratio: NaN, password: 'abc' },
  });
  await exporter.forceFlush();
  expect(receiver.records).toMatchObject([
    { body: 'hello', attributes: { ratio: 'NaN', password: '[REDACTED]' } },
  ]);
});

test('with no onError, failures are rate-limited lines on stderr', async () => {
  const { stderr } = await startApp(
    await testReceiver(),
    tempDirectory(),
    `for (let i = 0; i < 50; i++) audit.log({ 'a\\nb': 1 });`,
  ).ended;
  expect(stderr).toMatch(
    /^otel-audit INVALID_EVENT: .+\notel-audit INVALID_EVENT: 49 more\. .+\n$/,
  );
});
