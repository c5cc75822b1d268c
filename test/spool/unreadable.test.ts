import { expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.js';
import {
  BAD,
  distinct,
  linesOf,
  refusingBad,
  setAside,
  sorted,
  spoolFiles,
  startApp,
} from '../support/processors.js';

/** Runs `body` and a flush, with each read of a spool file failing for which `fails(text, count)` holds. */
async function withFailingReads(fails, body) {
  const [receiver, directory] = [await testReceiver(refusingBad(400)), tempDirectory()];
  const source = `
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    const { readSync, openSync, close, closeSync } = fs;
    const open = new Set();
    let [reads, failures] = [0, 0];
    fs.openSync = (path, ...rest) => {
      const fd = openSync(path, ...rest);
      if (String(path).endsWith('.jsonl')) open.add(fd);
      return fd;
    };
    fs.close = (fd, done) => (open.delete(fd), close(fd, done));
    fs.closeSync = (fd) => (open.delete(fd), closeSync(fd));
    fs.readSync = (fd, buffer, ...rest) => {
      const length = readSync(fd, buffer, ...rest);
      if (!open.has(fd) || !(${fails})(buffer.toString('utf8', 0, length), ++reads)) return length;
      failures++;
      throw Object.assign(new Error('i/o error'), { code: 'EIO' });
    };
    syncBuiltinESMExports();
    ${body}
    await processor.forceFlush();
    await processor.shutdown();
    process.once('exit', () => say(JSON.stringify({ failures, open: open.size })));`;
  const ids = linesOf((await startApp(receiver, directory, source).ended).stdout);
  return { ...JSON.parse(ids.pop()), ids, receiver, directory };
}

// The first read finds where the lines end, and the second fetches their bytes for a request.
test.each([1, 2, 5, 8])('read number %i fails, and every record still arrives', async (number) => {
  const { failures, ids, receiver, directory } = await withFailingReads(
    `(_, count) => count === ${number}`,
    'logMany(600);',
  );
  expect([failures, ids.length, spoolFiles(directory)]).toEqual([1, 600, []]);
  expect(distinct(receiver.ids())).toEqual(sorted(ids));
});

test('the copy of a refused record cannot be read at first, and no file stays open', async () => {
  const { failures, open, ids, receiver, directory } = await withFailingReads(
    `(text) => failures === 0 && text.includes('"bad"') && text.split('auditId').length === 2`,
    `logMany(2); audit.log({ ...EVENT, ...${JSON.stringify(BAD)} }); logMany(2);`,
  );
  expect([failures, open, distinct(receiver.ids())]).toEqual([1, 0, sorted(ids)]);
  expect(setAside(directory)).toHaveLength(1);
  expect(spoolFiles(directory)).toEqual(setAside(directory));
});
