// `npm run bench [-- small text change failure extras commit backlog]`: each measure beside its yardstick, in one run.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { KINDS } from './support/events.mjs';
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
  (subject, { count = 5_000, ...more } = {}) =>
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

const draining = (count) => async (directory) => ({
  async turn() {
    await runWorker('backlog', { count, url: counter.refusingUrl, directory });
    const figures = await runWorker('backlog', { count, url, directory, drain: true });
    await counter.expect(count, 'backlog');
    return figures;
  },
  end() {},
});

const besidePeers = (kind) => ({
  [`${kind} pino`]: logging('pino', { kind }),
  [`${kind} ours`]: logging('ours', { kind }),
  [`${kind} stock`]: logging('stock', { kind }),
  [`${kind} ours protobuf`]: logging('ours', { kind, protobuf: true }),
  [`${kind} stock protobuf`]: logging('stock', { kind, protobuf: true }),
});

const GROUPS = {
  ...Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, besidePeers(kind)])),
  extras: {
    floor: logging('floor', { kind: 'small' }),
    unsigned: logging('ours', { kind: 'small' }),
    signed: logging('ours', { kind: 'small', signed: true }),
    usualSize: logging('ours', { size: 1 }),
    large: logging('ours', { size: 10, count: 1000 }),
  },
  commit: {
    commit: committing('ours', 15_000),
    eachSynced: committing('baseline', 1500),
    commitAlone: committing('ours', 5000, { outage: true }),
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

const KINDS_WITH_TARGETS = ['small', 'text'];
const rowForEachKind = (label, figure, ours, beside, target) =>
  Object.keys(KINDS).map((kind) => [
    `${label}: ${kind}`,
    figure,
    `${kind} ${ours}`,
    `${kind} ${beside}`,
    KINDS_WITH_TARGETS.includes(kind) ? target : undefined,
  ]);

// Label, figure, ours, beside, and the ratio that must be reached.
const ROWS = [
  ...rowForEachKind('µs in `log()`, beside pino', 'inCall', 'ours', 'pino', '≤ 1.25'),
  ...rowForEachKind('The same over the first 5,000 of a process', 'inCallCold', 'ours', 'pino'),
  ...rowForEachKind(
    'µs of CPU a delivered record, beside the stock SDK',
    'cpu',
    'ours',
    'stock',
    '≤ 1.1',
  ),
  ...rowForEachKind('The same, both with protobuf', 'cpu', 'ours protobuf', 'stock protobuf'),
  ['µs in `log()`, beside the floor', 'inCall', 'unsigned', 'floor'],
  ['µs in `log()` with `integrity`, beside without', 'inCall', 'signed', 'unsigned', '≤ 2'],
  ['µs of CPU at 10 times the event size, beside 1', 'cpu', 'large', 'usualSize', '≤ 10'],
  ['`commit()` a second, beside a sync a record', 'perSecond', 'commit', 'eachSynced', '≥ 5'],
  ['The same with delivery put off until afterwards', 'perSecond', 'commitAlone', 'eachSynced'],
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
