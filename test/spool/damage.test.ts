import {
  appendFileSync,
  mkdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.js';
import {
  BAD,
  distinct,
  durable,
  EVENT,
  linesOf,
  refusingBad,
  setAside,
  sorted,
  spoolFiles,
  spoolText,
  startApp,
} from '../support/processors.js';

/** Damages the spool of a killed process, which holds two header lines and five records, and reopens it. */
async function reopenAfter(damage) {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  const ids = linesOf(
    (await startApp(receiver, directory, `logMany(5); process.kill(process.pid, 'SIGKILL')`).ended)
      .stdout,
  );
  const [path] = spoolFiles(directory);
  const edit = (change) =>
    writeFileSync(path, change(readFileSync(path, 'latin1').split(/(?<=\n)/)).join(''), 'latin1');
  damage({ path, directory, edit, cursor: spoolFiles(directory, '.cursor')[0] });
  const made = durable(receiver, { directory });
  await made.processor.forceFlush();
  return { ...made, receiver, arrived: receiver.ids().map((id) => ids.indexOf(id) + 1) };
}

test.each([
  ['a torn last line', (lines) => lines.with(6, lines[6].slice(0, 90)), [1, 2, 3, 4]],
  ['a corrupt line in the middle', (lines) => lines.with(4, '\0\xff garbage\n'), [1, 2, 4, 5]],
  [
    'JSON that is no record',
    (lines) => lines.toSpliced(4, 0, '{"time":[1,2]}\n', 'null\n'),
    [1, 2, 3, 4, 5],
  ],
  ['a lost newline', (lines) => lines.with(3, lines[3].replace('\n', '\0')), [1, 2, 3, 4, 5]],
  [
    'half a line before a whole one',
    (lines) => lines.with(3, lines[3].slice(0, 120)),
    [1, 3, 4, 5],
  ],
  ['one corrupt header', (lines) => lines.with(0, 'garbage\n'), [1, 2, 3, 4, 5]],
])('%s is reported and kept, and every readable record goes out', async (_, change, expected) => {
  const { arrived, codes, directory, receiver } = await reopenAfter(({ edit }) => edit(change));
  expect([arrived, distinct(codes())]).toEqual([expected, ['SPOOL_DAMAGED']]);
  expect(receiver.records[0].resource['service.instance.id']).toBeDefined();
  expect([spoolFiles(directory).length, spoolFiles(directory, '.damaged').length]).toEqual([0, 1]);
});

test.each([
  ['lost', (cursor) => rmSync(cursor)],
  ['empty', (cursor) => writeFileSync(cursor, '')],
  [
    'in the middle of a line',
    (cursor) => writeFileSync(cursor, readFileSync(cursor, 'utf8').replace(':0}', ':1000}')),
  ],
  [
    'past the end',
    (cursor) => writeFileSync(cursor, readFileSync(cursor, 'utf8').replace(':0}', ':999999}')),
  ],
])('a cursor that is %s skips nothing, and is reported', async (_, damage) => {
  const { arrived, errors } = await reopenAfter(({ cursor }) => damage(cursor));
  expect([arrived, errors]).toMatchObject([
    [1, 2, 3, 4, 5],
    [{ message: expect.stringContaining('lost its cursor') }],
  ]);
});

test('a corrupt line with a bad record and a sound one has only the bad one set aside', async () => {
  const [receiver, directory] = [await testReceiver(refusingBad(400)), tempDirectory()];
  const body = `logMany(3); logMany(1, ${JSON.stringify(BAD)}); logMany(1); process.exit()`;
  const ids = linesOf((await startApp(receiver, directory, body).ended).stdout);
  const [path] = spoolFiles(directory);
  const lines = readFileSync(path, 'utf8').split(/(?<=\n)/);
  writeFileSync(path, lines.with(5, lines[5].replace('\n', '\0')).join(''));
  const { processor, codes } = durable(receiver, { directory });
  await processor.forceFlush();
  expect(distinct(receiver.ids())).toEqual(sorted(ids.toSpliced(3, 1)));
  expect(setAside(directory).map((each) => readFileSync(each, 'utf8'))).toEqual([
    expect.stringContaining(ids[3]),
  ]);
  expect(codes().filter((code) => code === 'SPOOL_DAMAGED')).toHaveLength(1);
});

test('foreign files are left alone', async () => {
  const { arrived, directory } = await reopenAfter(({ directory }) => {
    writeFileSync(join(directory, 'notes.jsonl'), 'mine');
    mkdirSync(join(directory, 'v1-0000000000001-000000000000.free.jsonl'));
  });
  expect([arrived.length, readFileSync(join(directory, 'notes.jsonl'), 'utf8')]).toEqual([
    5,
    'mine',
  ]);
});

test('a newer format is left alone and reported', async () => {
  let before;
  const { arrived, codes, directory } = await reopenAfter(({ directory, edit }) => {
    edit((lines) => lines.map((line) => line.replace('"format":1', '"format":2')));
    writeFileSync(join(directory, 'v2-0000000000001-future.jsonl'), 'future');
    before = [spoolFiles(directory, ''), spoolText(directory)];
  });
  expect([arrived, codes()]).toEqual([[], ['SPOOL_NEWER_FORMAT', 'SPOOL_NEWER_FORMAT']]);
  expect([spoolFiles(directory, ''), spoolText(directory)]).toEqual(before);
});

describe('while running', () => {
  test.each([
    ['the file', (directory) => rmSync(spoolFiles(directory)[0])],
    ['the directory', (directory) => rmSync(directory, { recursive: true })],
  ])('%s is removed, and its records are put back on disk', async (_, remove) => {
    const receiver = await testReceiver(() => 503);
    const { logMany, processor, directory, codes } = durable(receiver);
    const ids = logMany(3);
    remove(directory);
    ids.push(...logMany(3));
    await expect.poll(codes).toContain('SPOOL_DAMAGED');
    expect(ids.filter((id) => !spoolText(directory).includes(id))).toEqual([]);
    receiver.respond = () => 200;
    await processor.forceFlush();
    expect(sorted(receiver.ids())).toEqual(sorted(ids));
  });

  test('a removed file that cannot be put back takes no more records', async () => {
    const { logMany, directory, codes } = durable(await testReceiver(() => 503));
    logMany(1);
    rmSync(directory, { recursive: true });
    writeFileSync(directory, 'in the way');
    await expect.poll(codes, { interval: 5 }).toContain('SPOOL_FAILED');
    logMany(1);
    expect(codes()).toContain('WRITE_FAILED');
  });

  test('commit does not count a deleted file as a place', async () => {
    const { audit, logMany, directory } = durable(await testReceiver(() => 503));
    logMany(1);
    rmSync(directory, { recursive: true });
    const id = await audit.commit(EVENT);
    expect(spoolText(directory)).toContain(id);
  });

  test('the file is emptied during an outage, and later records still go out', async () => {
    const receiver = await testReceiver();
    const { logMany, processor, directory, codes } = durable(receiver);
    logMany(20);
    await processor.forceFlush();
    receiver.respond = () => 503;
    const ids = logMany(2);
    await expect.poll(codes).toContain('EXPORT_FAILED');
    truncateSync(spoolFiles(directory)[0]);
    ids.push(...logMany(3));
    await expect.poll(codes).toContain('SPOOL_DAMAGED');
    receiver.respond = () => 200;
    await processor.forceFlush();
    expect(receiver.ids()).toEqual(expect.arrayContaining(ids));
  });

  test('garbage is appended, or the file is emptied, and later records still go out', async () => {
    const receiver = await testReceiver();
    const { logMany, processor, directory, errors } = durable(receiver);
    const ids = logMany(2);
    appendFileSync(spoolFiles(directory)[0], 'garbage');
    ids.push(...logMany(2));
    await processor.forceFlush();
    truncateSync(spoolFiles(directory)[0]);
    ids.push(...logMany(2));
    await processor.forceFlush();
    expect(distinct(receiver.ids())).toEqual(sorted(ids));
    expect(errors.map(({ message }) => message).join()).toMatch(/corrupt line.*cut short/);
  });
});
