import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { FileAuditExporter } from 'otel-audit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { start, startScript, tempDirectory } from '../support/harness.js';
import { linesOf, processorWith, sorted } from '../support/processors.js';

/** Lines of 37 bytes. */
const idOnly = (record) => record.attributes.audit.auditId;
const YEARLY = { dateFormat: 'YYYY', fileName: 'a-%DATE%.log' };
const YEAR = new Date().getFullYear();

const open = (directory, options) =>
  processorWith([new FileAuditExporter({ directory, format: idOnly, ...options })]);
const namesIn = (directory) =>
  readdirSync(directory).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
const textOf = (path) =>
  String(path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path));
const linesIn = (directory) =>
  namesIn(directory).flatMap((name) => linesOf(textOf(join(directory, name))));

function startWriter(directory, options, body, env?) {
  const source = `
    import { writeSync } from 'node:fs';
    import { AuditLogRecordProcessor, FileAuditExporter } from 'otel-audit';
    const exporter = new FileAuditExporter({ ...${JSON.stringify({ directory, ...options })}, format: (record) => record.attributes.audit.auditId });
    const processor = new AuditLogRecordProcessor({ exporters: [exporter] });
    const log = () => writeSync(1, processor.getLogger('app').log({ action: 'A', entity: 'e' }) + '\\n');
    ${body}`;
  return startScript(source, { env });
}

/** Logs one record at each time, and returns how many lines each file has. */
function filesAfter(options, times) {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const directory = tempDirectory();
  const { logMany } = open(directory, { utc: true, fileName: '%DATE%', ...options });
  for (const time of times) {
    vi.setSystemTime(`2021-${time}Z`);
    logMany(1);
  }
  return Object.fromEntries(
    namesIn(directory).map((name) => [name, linesOf(textOf(join(directory, name))).length]),
  );
}

describe('time', () => {
  test('by default a private file rotates at local midnight', async () => {
    const directory = join(tempDirectory(), 'new', 'folder');
    const body = `process.umask(0); for (const time of ['14:59:59', '15:00:00']) { Date.now = () => Date.parse('2021-05-06T' + time + 'Z'); log(); }`;
    await startWriter(directory, {}, body, { TZ: 'Asia/Tokyo' }).ended;
    expect(namesIn(directory)).toEqual(['audit-2021-05-06.log', 'audit-2021-05-07.log']);
    expect(
      [directory, join(directory, 'audit-2021-05-06.log')].map(
        (path) => statSync(path).mode & 0o777,
      ),
    ).toEqual([0o700, 0o600]);
  });

  test.each([
    [
      { frequency: '17m', dateFormat: 'HH-mm' },
      ['05-06T09:16:59', '05-06T09:17', '05-06T09:33', '05-06T09:59', '05-06T10:00'],
      { '09-00': 1, '09-17': 2, '09-51': 1, '10-00': 1 },
    ],
    [
      { frequency: '5h', dateFormat: 'DD[T]HH' },
      ['05-06T04:59', '05-06T05:00', '05-06T23:59', '05-07T00:00'],
      { '06T00': 1, '06T05': 1, '06T20': 1, '07T00': 1 },
    ],
    [
      { frequency: 'test', dateFormat: 'mm' },
      ['05-06T09:01:00', '05-06T09:01:59', '05-06T09:02:00'],
      { '01': 2, '02': 1 },
    ],
    [
      { frequency: 'daily', dateFormat: 'MMM-Do-HH' },
      ['05-01T09:00', '05-01T23:00', '05-02T00:00'],
      { 'May-1st-00': 2, 'May-2nd-00': 1 },
    ],
    [
      { frequency: 'custom', dateFormat: 'GGGG-[W]WW' },
      ['01-03T12:00', '01-04T12:00', '01-10T12:00'],
      { '2020-W53': 1, '2021-W01': 2 },
    ],
    [
      { frequency: '12h' },
      ['05-06T11:59', '05-06T12:00', '05-06T23:00', '05-07T00:00'],
      { '2021-05-06': 1, '2021-05-06.1': 2, '2021-05-07': 1 },
    ],
    [{}, ['05-07T00:00', '05-06T23:59', '05-07T00:01'], { '2021-05-06': 1, '2021-05-07': 2 }],
  ])('%j rotates on time', (options, times, expected) => {
    expect(filesAfter(options, times)).toEqual(expected);
  });

  test('a restart starts a new part only if a period has passed', async () => {
    const directory = tempDirectory();
    const options = { frequency: 'daily', dateFormat: 'YYYY', utc: true };
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse('2021-05-06T12:00Z') });
    onTestFinished(() => void vi.useRealTimers());
    open(directory, options).logMany(1);
    utimesSync(join(directory, 'audit-2021.log'), new Date('2021-05-05'), new Date('2021-05-05'));
    open(directory, options).logMany(1);
    open(directory, options).logMany(1);
    expect(namesIn(directory)).toEqual(['audit-2021.log', 'audit-2021.log.1']);
  });
});

test.each([
  [100, 2],
  ['111', 3],
  ['111 B', 3],
  ['1k', 27],
  ['1KB', 27],
  ['0.5 KiB', 13],
  ['.001m', 28],
  ['0.000001g', 29],
])('maxSize %j holds %i lines', (maxSize, lines) => {
  const directory = tempDirectory();
  open(directory, { ...YEARLY, maxSize }).logMany(40);
  expect(linesOf(textOf(join(directory, `a-${YEAR}.log`)))).toHaveLength(lines);
});

describe('retention', () => {
  test('counts the files of every run, archives included, and touches no other', async () => {
    const directory = tempDirectory();
    const foreign = ['a-notes.log', `a-${YEAR}.log.bak`, `a-other-${YEAR}.log`, `b-${YEAR}.log`];
    for (const name of foreign) writeFileSync(join(directory, name), '');
    const ids = [];
    for (const [run, maxSize] of [40, 80, 120, 80, 40].entries()) {
      const options = {
        ...YEARLY,
        maxSize,
        maxFilesOrDays: run % 2 ? '4' : 4,
        zippedArchive: run === 3,
      };
      ids.push(
        ...linesOf(
          (
            await startWriter(
              directory,
              options,
              `for (let i = 0; i < ${run === 4 ? 2 : 6}; i++) log()`,
            ).ended
          ).stdout,
        ),
      );
    }
    const ours = namesIn(directory).filter((name) => !foreign.includes(name));
    expect(namesIn(directory)).toEqual(expect.arrayContaining(foreign));
    expect(ours).toEqual(['12.gz', '13', '14', '15'].map((part) => `a-${YEAR}.log.${part}`));
    expect(linesIn(directory)).toEqual(ids.slice(-5));
  });

  test('by days goes by the last record, and spares the live file', async () => {
    const directory = tempDirectory();
    for (const [name, days] of [
      ['a-2001.log.gz', 6],
      ['a-2002.log', 4],
      [`a-${YEAR}.log`, 9],
    ]) {
      writeFileSync(join(directory, name), '');
      utimesSync(join(directory, name), new Date(), new Date(Date.now() - days * 86_400_000));
    }
    await open(directory, { ...YEARLY, maxFilesOrDays: '5d' }).processor.shutdown();
    expect(namesIn(directory)).toEqual(['a-2002.log', `a-${YEAR}.log`]);
  });
});

describe('gzip', () => {
  const ZIPPED = { ...YEARLY, maxSize: 40, zippedArchive: true };

  test('numbering goes on after a restart, and no archive is overwritten', async () => {
    const directory = tempDirectory();
    const ids = [];
    for (const count of [12, 3])
      ids.push(
        ...linesOf(
          (await startWriter(directory, ZIPPED, `for (let i = 0; i < ${count}; i++) log()`).ended)
            .stdout,
        ),
      );
    const parts = Array.from({ length: 13 }, (_, i) => `.${i + 1}.gz`);
    expect(sorted(namesIn(directory))).toEqual(
      sorted(['.gz', ...parts, '.14'].map((part) => `a-${YEAR}.log${part}`)),
    );
    expect(sorted(linesIn(directory))).toEqual(sorted(ids));
  });

  test('a kill during compression loses and repeats nothing', async () => {
    const directory = tempDirectory();
    const content = `${randomBytes(24 << 20).toString('base64')}\n`;
    writeFileSync(join(directory, 'a-2001.log'), content);
    const killer = `
      import { readdirSync } from 'node:fs';
      setInterval(() => readdirSync(${JSON.stringify(directory)}).some((name) => name.endsWith('.tmp')) && process.kill(process.pid, 'SIGKILL'), 1);`;
    await startWriter(directory, ZIPPED, killer).ended;
    expect(namesIn(directory)).toEqual(['a-2001.log', expect.stringMatching(/\.tmp$/)]);
    await startWriter(directory, ZIPPED, '').ended;
    expect(namesIn(directory)).toEqual(['a-2001.log.gz']);
    expect(textOf(join(directory, 'a-2001.log.gz')) === content).toBe(true);
  });

  test('a file beside its own archive goes, and one beside another archive stays', async () => {
    const directory = tempDirectory();
    for (const [name, text] of [
      ['a-2001.log', 'same\n'],
      ['a-2002.log', 'other\n'],
    ]) {
      writeFileSync(join(directory, name), text);
      writeFileSync(join(directory, `${name}.gz`), gzipSync('same\n'));
    }
    await open(directory, ZIPPED).processor.shutdown();
    expect(namesIn(directory)).toEqual(['a-2001.log.gz', 'a-2002.log', 'a-2002.log.gz']);
  });
});

test('four workers with the same settings keep every record, once', async () => {
  const directory = tempDirectory();
  const body = `for (let i = 0; i < 2000; i++) { log(); if (i % 10 === 0) await new Promise((resolve) => setTimeout(resolve, 8)); }`;
  const ends = await Promise.all(
    Array.from(
      { length: 4 },
      () => startWriter(directory, { maxSize: '10k', zippedArchive: true }, body).ended,
    ),
  );
  expect(ends.map(({ stderr }) => stderr).join('')).toBe('');
  expect(sorted(linesIn(directory))).toEqual(sorted(ends.flatMap(({ stdout }) => linesOf(stdout))));
  expect(namesIn(directory).filter((name) => name.endsWith('.gz')).length).toBeGreaterThan(20);
});

test('a file that is moved or deleted from outside takes no later record with it', () => {
  const directory = tempDirectory();
  const live = join(directory, `a-${YEAR}.log`);
  const { logMany } = open(directory, YEARLY);
  const before = logMany(1);
  renameSync(live, `${live}.old`);
  const after = logMany(1);
  expect([linesOf(textOf(`${live}.old`)), linesOf(textOf(live))]).toEqual([before, after]);
  rmSync(directory, { recursive: true });
  expect(logMany(1)).toEqual(linesIn(directory));
});

test('half a line from an earlier run spoils no new one', () => {
  const directory = tempDirectory();
  appendFileSync(join(directory, `a-${YEAR}.log`), 'torn');
  const ids = open(directory, YEARLY).logMany(2);
  expect(linesIn(directory)).toEqual(['torn', ...ids]);
});

test('rotating hundreds of times in one turn needs few descriptors', async () => {
  const directory = tempDirectory();
  const source = `
    import { AuditLogRecordProcessor, FileAuditExporter } from 'otel-audit';
    const format = (record) => record.attributes.audit.auditId.padEnd(1000);
    const exporters = [new FileAuditExporter({ directory: ${JSON.stringify(directory)}, format, maxSize: '1k' })];
    const audit = new AuditLogRecordProcessor({ exporters }).getLogger('app');
    const ids = Array.from({ length: 400 }, () => audit.commit({ action: 'DoorOpened', entity: 'door' }));
    console.log((await Promise.all(ids)).join('\\n'));`;
  const limited = [
    '-c',
    'ulimit -n 128; exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '--eval',
    source,
  ];
  const { stdout, stderr } = await start('sh', limited).ended;
  expect([stderr, namesIn(directory).length]).toEqual(['', 400]);
  expect(sorted(linesIn(directory).map((line) => line.trim()))).toEqual(sorted(linesOf(stdout)));
});
