// `npm run bench:memory [RECORDS]`: peak memory with 1,000,000 records, beside a tenth of that.
// The writer yields only to setImmediate, after every 100 records.
import { inScratch, machine, printTable, runWorker, startCounter } from './support/measure.mjs';

const most = Number(process.argv[2] ?? 1_000_000);
const counter = await startCounter();

async function peaks(count) {
  const backlog = await inScratch(async (directory) => {
    const writing = await runWorker('backlog', { count, url: counter.refusingUrl, directory });
    const draining = await runWorker('backlog', {
      count,
      url: counter.url,
      directory,
      drain: true,
    });
    await counter.expect(count, 'backlog');
    return [writing, draining];
  });
  const both = await inScratch((directory) =>
    runWorker('backlog', { count, url: counter.url, directory, write: true, drain: true }),
  );
  await counter.expect(count, 'steady writing');
  return [...backlog, both].map(({ peakMegabytes }) => peakMegabytes);
}

try {
  const counts = [most / 10, most];
  const [small, large] = [await peaks(counts[0]), await peaks(counts[1])];
  console.log(`${machine}. Peak resident memory; every record was delivered.\n`);
  printTable(
    [
      'While',
      ...counts.map((count) => `${count.toLocaleString('en-US')} records`),
      'Ratio (target ≤ 1.25)',
    ],
    ['writing', 'draining', 'writing and delivering'].map((phase, at) => [
      phase,
      `${small[at].toFixed(0)} MB`,
      `${large[at].toFixed(0)} MB`,
      (large[at] / small[at]).toFixed(2),
    ]),
  );
} finally {
  await counter.stop();
}
