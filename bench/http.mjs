// `npm run bench:http [-- Express Fastify node:http Hono]`: requests a second, beside synchronous
// pino-http. REQUESTS is the size of a turn. PROFILE names a folder for the servers' CPU profiles.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { sendRequests } from './support/load.mjs';
import {
  inScratch,
  machine,
  median,
  printTable,
  startCounter,
  startWorker,
} from './support/measure.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const REQUESTS = Number(process.env.REQUESTS ?? 4000);
/** A machine's speed drifts, so the two servers run side by side, and take short turns. */
const TURNS = Number(process.env.TURNS ?? 7);
const WARM_UP_TURNS = 2;
const TARGETS = { Express: '≥ 0.85', Fastify: '≥ 0.85', 'node:http': '≥ 0.6', Hono: '' };

const counter = await startCounter();

async function startServer(subject, framework, scratch) {
  const directory = join(scratch, subject);
  mkdirSync(directory);
  const { PROFILE } = process.env;
  const name = `${framework.replace(':', '-')}-${subject}.cpuprofile`;
  const execArgv = PROFILE
    ? ['--cpu-prof', `--cpu-prof-dir=${PROFILE}`, `--cpu-prof-name=${name}`]
    : [];
  const settings = { subject, framework, url: counter.url, directory };
  const worker = startWorker('server', settings, { execArgv });
  const { port } = await worker.next();
  const turns = [];
  // The time runs until every record is delivered, so a growing backlog is no gain.
  async function turn() {
    const start = performance.now();
    await sendRequests(port, REQUESTS);
    const { cpuMicros } = await worker.ask('flush');
    const seconds = (performance.now() - start) / 1000;
    await counter.expect(subject === 'ours' ? REQUESTS : 0, framework);
    turns.push({ perSecond: REQUESTS / seconds, cpu: cpuMicros / REQUESTS });
  }
  const figure = (name) => median(turns.slice(WARM_UP_TURNS).map((each) => each[name]));
  const end = () => (worker.child.connected && worker.child.send('exit'), worker.ended);
  return { turn, figure, end };
}

async function round(framework, scratch) {
  const servers = [];
  try {
    for (const subject of ['ours', 'pino'])
      servers.push(await startServer(subject, framework, scratch));
    for (let turn = 0; turn < WARM_UP_TURNS + TURNS; turn++) {
      for (const server of turn % 2 ? servers.toReversed() : servers) await server.turn();
    }
  } finally {
    for (const server of servers) await server.end();
  }
  const [ours, pino] = servers.map(({ figure }) => figure('perSecond'));
  const [cpu, pinoCpu] = servers.map(({ figure }) => figure('cpu'));
  return { ours, pino, ratio: ours / pino, cpu, pinoCpu };
}

const rows = [];
try {
  for (const framework of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(TARGETS)) {
    if (!Object.hasOwn(TARGETS, framework))
      throw new Error(`"${framework}" is none of ${Object.keys(TARGETS).join(', ')}.`);
    const rounds = [];
    while (rounds.length < ROUNDS)
      rounds.push(await inScratch((scratch) => round(framework, scratch)));
    const all = (name) => rounds.map((each) => each[name]);
    const whole = (name) => Math.round(median(all(name))).toLocaleString('en');
    rows.push([
      framework,
      whole('ours'),
      whole('pino'),
      median(all('ratio')).toFixed(2),
      `${Math.min(...all('ratio')).toFixed(2)}–${Math.max(...all('ratio')).toFixed(2)}`,
      TARGETS[framework],
      `${whole('cpu')} / ${whole('pinoCpu')}`,
    ]);
  }
} finally {
  await counter.stop();
}
console.log(`${machine}. The median of ${ROUNDS} rounds of ${TURNS} turns of ${REQUESTS}.\n`);
printTable(
  ['Requests a second', 'Ours', 'pino-http', 'Ratio', 'Range', 'Target', 'µs of CPU a request'],
  rows,
);
