import { spawnSync } from 'node:child_process';
import { existsSync, renameSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  skipWithout,
  start,
  startScript,
  tempDirectory,
  testReceiver,
} from '../support/harness.js';
import {
  appEnv,
  appSource,
  distinct,
  durable,
  EVENT,
  linesOf,
  sorted,
  spoolFiles,
  spoolText,
  startApp,
} from '../support/processors.js';

const STEADY = `const timer = setInterval(() => logMany(5), 20); process.stdin.on('end', () => clearInterval(timer)).resume();`;
const lineCount = (app) => linesOf(app.stdout).length;

test('healthy writers on one directory send each record once', async () => {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  const apps = Array.from({ length: 4 }, () =>
    startApp(
      receiver,
      directory,
      STEADY,
      '{ maxBytes: 16_000_000, shutdownTimeoutMillis: 60_000 }',
    ),
  );
  await expect.poll(() => Math.min(...apps.map(lineCount))).toBeGreaterThan(800);
  for (const app of apps) app.child.stdin.end();
  const ends = await Promise.all(apps.map((app) => app.ended));
  expect(sorted(receiver.ids())).toEqual(sorted(ends.flatMap(({ stdout }) => linesOf(stdout))));
  expect(ends.map(({ stderr }) => stderr).join('')).toBe('');
});

test('when two of four workers are killed, the others send their records and keep their own files', async () => {
  const [receiver, directory] = [await testReceiver(() => 503), tempDirectory()];
  const apps = Array.from({ length: 4 }, () =>
    startApp(receiver, directory, STEADY, '{ shutdownTimeoutMillis: 60_000 }'),
  );
  await expect.poll(() => Math.min(...apps.map(lineCount))).toBeGreaterThan(50);
  const liveFiles = spoolFiles(directory).filter((path) =>
    apps.slice(2).some(({ child }) => path.includes(`-${child.pid}-`)),
  );
  for (const app of apps.slice(0, 2)) app.child.kill('SIGKILL');
  const killed = (await Promise.all(apps.slice(0, 2).map((app) => app.ended))).flatMap(
    ({ stdout }) => linesOf(stdout),
  );
  receiver.respond = () => 200;
  const missingOf = (ids, arrived = new Set(receiver.ids())) =>
    ids.filter((id) => !arrived.has(id));
  await expect.poll(() => missingOf(killed), { interval: 300 }).toEqual([]);
  expect(liveFiles.map((path) => existsSync(path))).toEqual([true, true]);
  for (const app of apps.slice(2)) app.child.stdin.end();
  const ends = await Promise.all(apps.map((app) => app.ended));
  expect(missingOf(ends.flatMap(({ stdout }) => linesOf(stdout)))).toEqual([]);
});

test('a frozen writer that was taken over loses nothing, even if it is killed as it wakes', async () => {
  const [down, receiver, directory] = [
    await testReceiver(() => 503),
    await testReceiver(),
    tempDirectory(),
  ];
  const app = startApp(
    down,
    directory,
    `logMany(5); process.kill(process.pid, 'SIGSTOP'); logMany(5); process.kill(process.pid, 'SIGKILL');`,
  );
  await expect.poll(() => lineCount(app)).toBe(5);
  for (const path of spoolFiles(directory)) utimesSync(path, 1, 1);
  const { processor } = durable(receiver, { directory });
  await processor.forceFlush();
  expect(receiver.ids()).toHaveLength(5);
  await expect.poll(() => spoolFiles(directory)).toEqual([]);
  app.child.kill('SIGCONT');
  const { stdout } = await app.ended;
  await processor.forceFlush();
  expect(distinct(receiver.ids())).toEqual(sorted(linesOf(stdout)));
  expect(linesOf(stdout)).toHaveLength(10);
});

test('containers that are all pid 1 leave each other alone, and a dead one is taken over', async (context) => {
  const CONTAINER = ['--pid', '--fork', '--kill-child', '--mount-proc'];
  skipWithout(
    context,
    spawnSync('unshare', [...CONTAINER, 'true']).status === 0,
    'the right to make pid namespaces',
  );
  const [down, receiver, directory] = [
    await testReceiver(() => 503),
    await testReceiver(),
    tempDirectory(),
  ];
  const contain = (target) =>
    start(
      'unshare',
      [
        ...CONTAINER,
        process.execPath,
        '--input-type=module',
        '--eval',
        appSource(
          'logMany(3); await processor.forceFlush().catch(() => {}); setInterval(() => {}, 1000)',
        ),
      ],
      { env: appEnv(target, directory) },
    );
  const [doomed, stuck] = [contain(down), contain(down)];
  await expect.poll(() => lineCount(doomed) + lineCount(stuck)).toBe(6);
  const healthy = contain(receiver);
  await expect.poll(() => receiver.ids().length).toBe(3);
  expect(spoolFiles(directory).every((path) => /\.[0-9a-f]{12}-1-/.test(path))).toBe(true);
  doomed.child.kill('SIGKILL');
  await doomed.ended;
  // Either survivor may take the records over, so both must be able to deliver them.
  down.respond = ({ records }) =>
    records.every(({ attributes }) => doomed.stdout.includes(attributes.audit.auditId)) ? 200 : 503;
  await expect
    .poll(() => receiver.ids().length + down.ids().length, { timeout: 100_000, interval: 500 })
    .toBeGreaterThanOrEqual(6);
  expect([...receiver.ids(), ...down.ids()]).toEqual(
    expect.arrayContaining(linesOf(doomed.stdout + healthy.stdout)),
  );
  expect(receiver.ids().filter((id) => stuck.stdout.includes(id))).toEqual([]);
});

test.each([
  ['five minutes behind ours', -5, 0],
  ['five minutes ahead', 5, 0],
  ['ten minutes old', -10, 3],
])(
  'a file of another host whose time is %s (%i) gives %i records at first sight',
  async (_, minutes, expected) => {
    const [receiver, directory] = [await testReceiver(), tempDirectory()];
    await startApp(receiver, directory, 'logMany(3); process.exit()').ended;
    const [free] = spoolFiles(directory);
    const held = free.replace('.free.', '.0123456789ab-7-7-abcdef.');
    renameSync(free, held);
    const seconds = Date.now() / 1000 + 60 * minutes;
    utimesSync(held, seconds, seconds);
    await durable(receiver, { directory }).processor.forceFlush();
    expect(receiver.ids()).toHaveLength(expected);
  },
);

test("a test's fake clock neither takes a neighbour's files nor stops delivery", async () => {
  const [down, receiver, directory] = [
    await testReceiver(() => 503),
    await testReceiver(),
    tempDirectory(),
  ];
  const app = startApp(down, directory, 'logMany(2); process.stdin.resume()');
  await expect.poll(() => lineCount(app)).toBe(2);
  vi.useFakeTimers({ now: Date.now() + 86_400_000 });
  onTestFinished(() => void vi.useRealTimers());
  const { audit, processor } = durable(receiver, { directory });
  const id = await audit.commit(EVENT);
  await processor.forceFlush();
  await processor.shutdown();
  expect(receiver.ids()).toEqual([id]);
});

test.each(['lstatSync', 'openSync', 'renameSync', 'readdirSync'])(
  'a takeover outlasts failures of %s, and the flush waits',
  async (call) => {
    const [receiver, directory] = [await testReceiver(), tempDirectory()];
    const { stdout } = await startApp(receiver, directory, 'logMany(3); process.exit()').ended;
    const source = `
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    const { AuditLogRecordProcessor } = await import('otel-audit');
    const real = fs.${call};
    const until = performance.now() + 500;
    fs.${call} = (path, ...rest) => {
      if (performance.now() < until && !path.includes('.probe')) throw Object.assign(new Error('i/o error'), { code: 'EIO' });
      return real(path, ...rest);
    };
    syncBuiltinESMExports();
    await new AuditLogRecordProcessor({ onError() {} }).forceFlush();
    process.exit();`;
    const ended = await startScript(source, { env: appEnv(receiver, directory) }).ended;
    expect([ended.stderr, receiver.ids()]).toEqual(['', linesOf(stdout)]);
  },
);

test('thousands of leftover segments need few descriptors, and log() does not look at them', async () => {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  await startApp(receiver, directory, 'logMany(1); process.exit()').ended;
  const text = spoolText(directory);
  for (let index = 1; index < 2000; index++) {
    const id = `v1-1700000000000-${String(index).padStart(12, '0')}`;
    writeFileSync(join(directory, `${id}.free.jsonl`), text);
    writeFileSync(join(directory, `${id}.cursor`), JSON.stringify({ segment: id, offset: 0 }));
  }
  const source = appSource(
    `
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    const { readdirSync } = fs;
    fs.readdirSync = () => console.error('log() listed the directory') ?? [];
    syncBuiltinESMExports();
    logMany(1);
    fs.readdirSync = readdirSync;
    syncBuiltinESMExports();`,
    '{ shutdownTimeoutMillis: 60_000 }',
  );
  const limited = [
    '-c',
    'ulimit -n 128; exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '--eval',
    source,
  ];
  const { stderr } = await start('sh', limited, { env: appEnv(receiver, directory) }).ended;
  expect([stderr, receiver.records.length, spoolFiles(directory, '')]).toEqual(['', 2001, []]);
});
