// `npm run bench [-- log commit http backlog]`: each measure beside its yardstick, in one run.
import { sendRequests } from './support/load.mjs';
import {
  inScratch,
  machine,
  median,
  printTable,
  runWorker,
  startCounter,
  startWorker,
} from './support/measure.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const COUNT = 100_000;
const counter = await startCounter();
const { url } = counter;

const logging = (settings) => async (directory) => {
  const { subject, count = COUNT } = settings;
  const result = await runWorker('log', { count, ...settings, url, directory });
  const sent = subject === 'ours' || subject === 'stock' ? count : 0;
  await counter.expect(sent, subject);
  return result;
};

const committing =
  (subject, count, { outage = false } = {}) =>
  async (directory) => {
    const settings = { subject, count, directory, outage, url: outage ? counter.refusingUrl : url };
    const result = await runWorker('commit', settings);
    if (outage) await runWorker('backlog', { count, url, directory, drain: true });
    await counter.expect(subject === 'ours' ? count : 0, 'commit');
    return result;
  };

const serving = (subject, framework) => async (directory) => {
  const [warmUp, count] = [5000, 15_000];
  const server = startWorker('server', { subject, framework, url, directory });
  try {
    const { port } = await server.next();
    await sendRequests(port, warmUp);
    await server.ask('flush');
    // The time runs until every record is delivered, so a growing backlog is no gain.
    const start = performance.now();
    await sendRequests(port, count);
    await server.ask('flush');
    const perSecond = (count * 1000) / (performance.now() - start);
    await counter.expect(subject === 'ours' ? warmUp + count : 0, 'middleware');
    return { perSecond };
  } finally {
    await server.kill();
  }
};

const draining = (count) => async (directory) => {
  await runWorker('backlog', { count, url: counter.refusingUrl, directory });
  const result = await runWorker('backlog', { count, url, directory, drain: true });
  await counter.expect(count, 'backlog');
  return result;
};

const GROUPS = {
  log: {
    floor: logging({ subject: 'floor' }),
    pino: logging({ subject: 'pino' }),
    ours: logging({ subject: 'ours' }),
    stock: logging({ subject: 'stock' }),
    signed: logging({ subject: 'ours', signed: true }),
    oursProtobuf: logging({ subject: 'ours', protobuf: true }),
    stockProtobuf: logging({ subject: 'stock', protobuf: true }),
    large: logging({ subject: 'ours', size: 10, count: COUNT / 5 }),
  },
  commit: {
    commit: committing('ours', COUNT),
    commitAlone: committing('ours', COUNT, { outage: true }),
    eachSynced: committing('baseline', 3000),
  },
  http: {
    express: serving('ours', 'express'),
    expressPino: serving('pino', 'express'),
    bare: serving('ours', 'http'),
    barePino: serving('pino', 'http'),
  },
  backlog: { backlog: draining(20_000), longBacklog: draining(200_000) },
};

// Label, figure, ours, beside, and the ratio that must be reached.
const ROWS = [
  ['µs in `log()`, beside pino', 'inCall', 'ours', 'pino', '≤ 1.25'],
  ['µs in `log()`, beside the floor', 'inCall', 'ours', 'floor'],
  ['µs of CPU a delivered record, beside the stock SDK', 'cpu', 'ours', 'stock', '≤ 1.4'],
  ['The same, both with the protobuf exporter', 'cpu', 'oursProtobuf', 'stockProtobuf'],
  ['µs in `log()` with `integrity`, beside without', 'inCall', 'signed', 'ours', '≤ 2'],
  ['µs of CPU at 10 times the event size, beside 1', 'cpu', 'large', 'ours', '≤ 10'],
  ['`commit()` a second, beside a sync a record', 'perSecond', 'commit', 'eachSynced', '≥ 5'],
  ['The same with delivery put off until afterwards', 'perSecond', 'commitAlone', 'eachSynced'],
  ['Express requests a second, beside pino-http', 'perSecond', 'express', 'expressPino', '≥ 0.85'],
  [
    'Bare `node:http` requests a second, beside pino-http',
    'perSecond',
    'bare',
    'barePino',
    '≥ 0.85',
  ],
  ['µs of CPU a record to drain 200,000, beside 20,000', 'cpu', 'longBacklog', 'backlog', '≤ 1.25'],
];

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS);
const runs = chosen.flatMap((group) => Object.entries(GROUPS[group]));
const results = Object.fromEntries(runs.map(([name]) => [name, []]));
try {
  for (let round = 1; round <= ROUNDS; round++) {
    console.error(`Round ${round} of ${ROUNDS}`);
    for (const [name, run] of round % 2 ? runs : runs.toReversed())
      results[name].push(await inScratch(run));
  }
} finally {
  await counter.stop();
}

const medianOf = (name, figure) => median(results[name].map((result) => result[figure]));
const show = (value) =>
  value > 100 ? Math.round(value).toLocaleString('en-US') : value.toFixed(1);
console.log(`${machine}. Medians of ${ROUNDS} alternating runs; every record was delivered.\n`);
printTable(
  ['Measure', 'Ours', 'Beside', 'Ratio', 'Target'],
  ROWS.filter(([, , ours]) => results[ours]).map(([label, figure, ours, beside, target]) => {
    const [a, b] = [medianOf(ours, figure), medianOf(beside, figure)];
    const limit = Number(target?.slice(2));
    const verdict = (target?.startsWith('≤') ? a / b <= limit : a / b >= limit) ? '' : ', missed';
    return [label, show(a), show(b), (a / b).toFixed(2), target ? target + verdict : ''];
  }),
);
if (results.longBacklog) {
  const stalls = results.longBacklog.map(({ stallMillis }) => stallMillis);
  console.log(
    `Longest event-loop stall while draining 200,000: ${show(median(stalls))} ms (worst run ${show(Math.max(...stalls))} ms). Target: under 20.`,
  );
}
