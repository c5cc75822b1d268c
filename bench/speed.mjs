// `npm run bench [-- log commit http backlog]`: each measure beside its yardstick, in one run.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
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

const ROUNDS = Number(process.env.ROUNDS ?? 3);
/** A machine's speed drifts, so the subjects of a group run side by side, and take short turns. */
const TURNS = 10;
const counter = await startCounter();
const { url } = counter;

// A subject starts its process, and gives a `turn` that returns figures, and an `end`.

const logging =
  (subject, { count = 10_000, ...more } = {}) =>
  async (directory) => {
    const worker = startWorker('log', { subject, count, ...more, url, directory });
    await worker.next();
    async function turn() {
      const figures = await worker.ask('turn');
      await counter.expect(subject === 'ours' || subject === 'stock' ? count : 0, subject);
      return figures;
    }
    return { turn, end: worker.kill };
  };

const committing =
  (subject, count, { outage = false } = {}) =>
  async (directory) => {
    const settings = { subject, count, directory, outage, url: outage ? counter.refusingUrl : url };
    const worker = startWorker('commit', settings);
    await worker.next();
    async function turn() {
      const figures = await worker.ask('turn');
      await counter.expect(subject === 'ours' && !outage ? count : 0, 'commit');
      return figures;
    }
    async function end() {
      await worker.kill();
      if (!outage) return;
      await runWorker('backlog', { count, url, directory, drain: true });
      await counter.expect((TURNS + 1) * count, 'commit');
    }
    return { turn, end };
  };

const serving = (subject, framework, count) => async (directory) => {
  const server = startWorker('server', { subject, framework, url, directory });
  const { port } = await server.next();
  // The time runs until every record is delivered, so a growing backlog is no gain.
  async function turn() {
    const start = performance.now();
    await sendRequests(port, count);
    await server.ask('flush');
    const micros = ((performance.now() - start) * 1000) / count;
    await counter.expect(subject === 'ours' ? count : 0, 'middleware');
    return { micros };
  }
  for (let warmUp = 0; warmUp < 2; warmUp++) await turn();
  return { turn, end: server.kill };
};

const draining = (count) => async (directory) => ({
  async turn() {
    await runWorker('backlog', { count, url: counter.refusingUrl, directory });
    const figures = await runWorker('backlog', { count, url, directory, drain: true });
    await counter.expect(count, 'backlog');
    return figures;
  },
  end() {},
});

const GROUPS = {
  log: {
    floor: logging('floor'),
    pino: logging('pino'),
    ours: logging('ours'),
    signed: logging('ours', { signed: true }),
    stock: logging('stock'),
    oursProtobuf: logging('ours', { protobuf: true }),
    stockProtobuf: logging('stock', { protobuf: true }),
    large: logging('ours', { size: 10, count: 2000 }),
  },
  commit: {
    commit: committing('ours', 15_000),
    eachSynced: committing('baseline', 1500),
    commitAlone: committing('ours', 5000, { outage: true }),
  },
  http: {
    express: serving('ours', 'express', 2000),
    expressPino: serving('pino', 'express', 2000),
    bare: serving('ours', 'http', 5000),
    barePino: serving('pino', 'http', 5000),
  },
  backlog: { backlog: draining(20_000), longBacklog: draining(200_000) },
};

/** By name, each subject's figures from each turn. */
async function runGroup(group, directory) {
  const running = [];
  const figures = {};
  try {
    for (const [name, start] of Object.entries(GROUPS[group])) {
      mkdirSync(join(directory, name));
      running.push({ name, ...(await start(join(directory, name))) });
    }
    for (let turn = 0; turn <= (group === 'backlog' ? 0 : TURNS); turn++) {
      for (const subject of turn % 2 ? running.toReversed() : running)
        (figures[subject.name] ??= []).push(await subject.turn());
    }
  } finally {
    for (const subject of running) await subject.end();
  }
  return figures;
}

// Label, figure, ours, beside, and the ratio that must be reached.
const ROWS = [
  ['µs in `log()`, beside pino', 'inCall', 'ours', 'pino', '≤ 1.25'],
  ['The same over the first 10,000 of a process', 'inCallCold', 'ours', 'pino'],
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
const rounds = Array.from({ length: ROUNDS }, () => ({}));
try {
  for (const [index, round] of rounds.entries()) {
    console.error(`Round ${index + 1} of ${ROUNDS}`);
    for (const group of chosen)
      Object.assign(round, await inScratch((directory) => runGroup(group, directory)));
  }
} finally {
  await counter.stop();
}

/** The mean over a round's turns. Of several, the first is a warm-up, with a figure of its own. */
function figureOf(turns, figure) {
  if (figure === 'perSecond') return 1e6 / figureOf(turns, 'micros');
  if (figure === 'inCallCold') return turns[0].inCall;
  const counted = turns.slice(-TURNS);
  return counted.reduce((sum, turn) => sum + turn[figure], 0) / counted.length;
}

const show = (value) =>
  value > 100 ? Math.round(value).toLocaleString('en-US') : value.toFixed(1);
console.log(`${machine}. Medians of ${ROUNDS} rounds; every record was delivered.\n`);
printTable(
  ['Measure', 'Ours', 'Beside', 'Ratio', 'Range', 'Target'],
  ROWS.filter(([, , ours]) => rounds[0][ours]).map(([label, figure, ours, beside, target]) => {
    const [a, b] = [ours, beside].map((name) => rounds.map((each) => figureOf(each[name], figure)));
    const ratios = a.map((value, round) => value / b[round]);
    const [ratio, limit] = [median(ratios), Number(target?.slice(2))];
    const verdict = (target?.startsWith('≤') ? ratio <= limit : ratio >= limit) ? '' : ', missed';
    const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
    return [
      label,
      show(median(a)),
      show(median(b)),
      ratio.toFixed(2),
      range,
      target ? target + verdict : '',
    ];
  }),
);
if (rounds[0].longBacklog) {
  const stalls = rounds.map(({ longBacklog }) => longBacklog[0].stallMillis);
  console.log(
    `Longest event-loop stall while draining 200,000: ${show(median(stalls))} ms (worst round ${show(Math.max(...stalls))} ms). Target: under 20.`,
  );
}
