// `npm run bench:delivery [RECORDS]`: how fast a backlog drains to a receiver at no distance and to
// one 100 ms away, and what each record costs the sender.
import { cpSync } from 'node:fs';
import {
  inScratch,
  machine,
  median,
  printTable,
  runWorker,
  startCounter,
} from './support/measure.mjs';

const count = Number(process.argv[2] ?? 500_000);
const RUNS = 3;
const counter = await startCounter();

function drain(spool, millisAway) {
  return inScratch(async (directory) => {
    cpSync(spool, directory, { recursive: true });
    const url = `${counter.url}?delay=${millisAway}`;
    const result = await runWorker('backlog', { count, url, directory, drain: true });
    await counter.expect(count, `${millisAway} ms away`);
    return result;
  });
}

try {
  const runs = await inScratch(async (directory) => {
    await runWorker('backlog', { count, url: counter.refusingUrl, directory });
    const pairs = [];
    for (let run = 0; run < RUNS; run++)
      pairs.push([await drain(directory, 0), await drain(directory, 100)]);
    return pairs;
  });
  const figure = (at, name) => median(runs.map((pair) => pair[at][name]));
  console.log(`${machine}. ${count.toLocaleString('en-US')} records; medians of ${RUNS} runs.\n`);
  printTable(
    ['Receiver', 'Records a second', 'CPU a record', 'Of the rate at no distance (target ≥ 0.5)'],
    ['at no distance', '100 ms away'].map((label, at) => [
      label,
      Math.round(count / figure(at, 'seconds')).toLocaleString('en-US'),
      `${figure(at, 'cpu').toFixed(1)} µs`,
      median(runs.map((pair) => pair[0].seconds / pair[at].seconds)).toFixed(2),
    ]),
  );
} finally {
  await counter.stop();
}
