// Durable records a second: 100 callers of commit(), or one write and one fdatasync a record.
import { fdatasyncSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { durableProcessor, eventOf, quiet, settings, takeTurns } from '../support/subjects.mjs';

const { subject, count, directory, outage } = settings;
const event = eventOf();

function committing() {
  const processor = durableProcessor(settings, quiet);
  const audit = processor.getLogger('bench');
  const caller = async () => {
    for (let i = 0; i < count / 100; i++) await audit.commit(event);
  };
  return {
    run: () => Promise.all(Array.from({ length: 100 }, caller)),
    flush: () => outage || processor.forceFlush(),
  };
}

function syncingEach() {
  const fd = openSync(join(directory, 'log'), 'a');
  function run() {
    for (let i = 0; i < count; i++) {
      writeSync(fd, `${JSON.stringify(event)}\n`);
      fdatasyncSync(fd);
    }
  }
  return { run };
}

const { run, flush } = subject === 'ours' ? committing() : syncingEach();
takeTurns(async () => {
  const start = performance.now();
  await run();
  const micros = ((performance.now() - start) * 1000) / count;
  await flush?.();
  return { micros };
});
