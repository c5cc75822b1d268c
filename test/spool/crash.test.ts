import { once } from 'node:events';
import { cpSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  projectRoot,
  start,
  startScript,
  tempDirectory,
  testReceiver,
} from '../support/harness.js';
import {
  distinct,
  durable,
  EVENT,
  linesOf,
  sorted,
  spoolFiles,
  startApp,
} from '../support/processors.js';

test.each([
  ['a throw', `throw new Error('boom')`, { code: 1 }],
  ['process.exit', 'process.exit(3)', { code: 3 }],
  ['SIGKILL', `process.kill(process.pid, 'SIGKILL')`, { signal: 'SIGKILL' }],
  ['SIGTERM', `process.kill(process.pid, 'SIGTERM')`, { signal: 'SIGTERM' }],
])('after %s, the next process sends every record at once', async (_, ending, exit) => {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  const ended = await startApp(receiver, directory, `logMany(25); ${ending}`).ended;
  expect(ended).toMatchObject(exit);
  const { processor, errors } = durable(receiver, { directory });
  await processor.forceFlush();
  expect(receiver.ids()).toEqual(linesOf(ended.stdout));
  expect([
    receiver.ids().length,
    errors,
    spoolFiles(directory),
    spoolFiles(directory, '.cursor'),
  ]).toEqual([25, [], [], []]);
});

test('a replayed record has the time, trace, resource and scope of its writer', async () => {
  const [receiver, directory] = [await testReceiver(() => 503), tempDirectory()];
  const first = durable(receiver, { directory });
  first.logMany(1);
  let refused;
  receiver.respond = ({ records }) => ((refused = records), 503);
  await expect.poll(() => refused).toBeDefined();
  await first.processor.shutdown();
  receiver.respond = () => 200;
  await durable(receiver, { directory }).processor.forceFlush();
  expect(receiver.records).toEqual(refused);
});

describe('a natural end', () => {
  test('delivers what is pending, and leaves nothing behind', async () => {
    const [receiver, directory] = [await testReceiver(), tempDirectory()];
    const { code, stdout, stderr } = await startApp(
      receiver,
      directory,
      `logMany(25); process.once('beforeExit', () => (logMany(1), setTimeout(logMany, 5, 1))); process.exitCode = 4;`,
    ).ended;
    expect([code, stderr, receiver.ids(), spoolFiles(directory)]).toEqual([
      4,
      '',
      linesOf(stdout),
      [],
    ]);
    expect(receiver.ids()).toHaveLength(27);
  });

  test("delivers a predecessor's records too", async () => {
    const [receiver, directory] = [await testReceiver(), tempDirectory()];
    await startApp(receiver, directory, 'logMany(3); process.exit()').ended;
    await startApp(receiver, directory, '').ended;
    expect(receiver.ids()).toHaveLength(3);
  });

  // The exporter's own timeout is an hour here, so a process that waited for it would hang the test.
  test.each([
    ['never answers', () => undefined],
    ['says 503', () => 503],
  ])('is not held up by a receiver that %s', async (_, respond) => {
    for (const ending of ['', 'await processor.shutdown()']) {
      const [receiver, directory] = [await testReceiver(respond), tempDirectory()];
      const spool = `{ shutdownTimeoutMillis: 300, exporter: new OTLPLogExporter({ timeoutMillis: 3_600_000 }) }`;
      const body = `import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http'; logMany(5); ${ending}`;
      const { code, stdout, stderr } = await startApp(receiver, directory, body, spool).ended;
      expect([code, stderr]).toEqual([0, expect.stringContaining('UNDELIVERED')]);
      receiver.respond = () => 200;
      await durable(receiver, { directory }).processor.forceFlush();
      expect(receiver.ids()).toEqual(linesOf(stdout));
    }
  });

  test('is not held up by a receiver that never reads', async () => {
    const sockets = [];
    const server = createServer({ pauseOnConnect: true }, (socket) => sockets.push(socket));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void (server.close(), sockets.forEach((socket) => socket.destroy())));
    const endpoint = `http://127.0.0.1:${server.address().port}`;
    const body = `logMany(5, { context: { text: 'x'.repeat(100_000) } });`;
    expect(
      await startApp({ endpoint }, tempDirectory(), body, '{ shutdownTimeoutMillis: 300 }').ended,
    ).toMatchObject({ code: 0 });
  });
});

test('records logged after shutdown wait for the next process, in one file', async () => {
  const receiver = await testReceiver();
  const { processor, audit, logMany, directory, errors } = durable(receiver, {
    shutdownTimeoutMillis: 60_000,
  });
  const ids = logMany(1);
  await processor.shutdown();
  await processor.forceFlush();
  ids.push(...logMany(5), await audit.commit(EVENT));
  expect([receiver.ids().length, spoolFiles(directory).length]).toEqual([1, 1]);
  await expect(processor.forceFlush()).rejects.toMatchObject({ code: 'FLUSH_TIMEOUT' });
  const next = durable(receiver, { directory });
  await next.processor.forceFlush();
  ids.push(...logMany(1));
  await next.processor.forceFlush();
  expect([receiver.ids(), errors]).toEqual([ids, []]);
});

test('the default spool is private and keeps itself out of git', async () => {
  const [receiver, cwd] = [await testReceiver(), tempDirectory()];
  const source = `
    import { AuditLogRecordProcessor } from 'otel-audit';
    process.umask(0);
    process.chdir(${JSON.stringify(cwd)});
    new AuditLogRecordProcessor().getLogger('app').log(${JSON.stringify(EVENT)});
    process.exit();`;
  await startScript(source, { env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint } }).ended;
  const directory = join(cwd, '.otel-audit');
  const modes = [directory, ...spoolFiles(directory, '')].map(
    (path) => statSync(path).mode & 0o777,
  );
  expect(modes).toEqual([0o700, 0o600, 0o600, 0o600]);
  const git = await start('sh', ['-c', 'git init -q && git status --porcelain'], { cwd }).ended;
  expect([git.code, git.stdout]).toEqual([0, '']);
});

test('a spool of format 1 opens whole', async () => {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  const fixture = join(projectRoot, 'test/fixtures/spool-v1');
  cpSync(join(fixture, 'spool'), directory, { recursive: true });
  const { processor, errors } = durable(receiver, { directory });
  const expected = JSON.parse(readFileSync(join(fixture, 'pending.json'), 'utf8'));
  await processor.forceFlush();
  // One SDK generation writes this zero, and the other leaves it out.
  const records = receiver.records.map((record) => ({ droppedAttributesCount: 0, ...record }));
  expect([records, errors]).toEqual([
    [...expected, expect.objectContaining({ eventName: 'SetAside' })],
    [],
  ]);
  expect(distinct(receiver.ids())).toEqual(sorted(receiver.ids()));
  expect(spoolFiles(directory)).toEqual([]);
});
