// Records a second from several application processes to a SIEM, by four routes that take turns: a
// Collector with no processors, collector.yaml, two Collectors with Kafka between them, and
// to-opensearch.yaml with a real OpenSearch.
//
//   npm run bench:routes -- [--processes 4] [--records 10000] [--rounds 7]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { startCollector } from '../test/support/collector.mjs';
import { findKafka, startKafka } from '../test/support/kafka.mjs';
import { findOpenSearch, startOpenSearch } from '../test/support/opensearch.mjs';
import { freePort } from '../test/support/server-process.mjs';

const REQUIRED_RATIO = 0.8;

const { values } = parseArgs({
  options: {
    processes: { type: 'string', default: '4' },
    records: { type: 'string', default: '10000' },
    rounds: { type: 'string', default: '7' },
  },
});
const [processes, records, rounds] = ['processes', 'records', 'rounds'].map((name) => {
  if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} takes a whole number above 0.`);
  return Number(values[name]);
});
const total = processes * records;
const scratch = mkdtempSync(join(tmpdir(), 'otel-audit-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));

/** A SIEM that only collects ids, straight from the protobuf bytes, so that it costs little. */
async function startSiem() {
  const siem = { ids: new Set(), bytes: 0 };
  const server = createServer(async (request, response) => {
    const body = gunzipSync(Buffer.concat(await request.toArray()));
    siem.bytes += body.length;
    for (let at = 0; (at = body.indexOf('immunity token: ', at) + 16) > 15;) {
      siem.ids.add(body.latin1Slice(at, at + 36));
    }
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(siem, {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    clear: () => Object.assign(siem, { ids: new Set(), bytes: 0 }),
    count: () => siem.ids.size,
  });
}

/** CPU time so far, which only Linux tells us. */
function cpuMicros({ pid }) {
  if (process.platform !== 'linux') return NaN;
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) * 10_000;
}

const siem = await startSiem();
const collectorWith = (overlays, env) =>
  startCollector({ overlays, env: { SIEM_ENDPOINT: siem.endpoint, ...env }, json: false });

// An overlay cannot remove a pipeline, so the two that route are given a port that nobody uses.
const bare = await collectorWith([
  {
    receivers: {
      'otlp/idle': { protocols: { http: { endpoint: `127.0.0.1:${await freePort()}` } } },
    },
    service: {
      pipelines: {
        'logs/audit': { receivers: ['otlp/idle'] },
        'logs/ordinary': { receivers: ['otlp/idle'] },
        'logs/siem': { receivers: ['otlp', 'forward/siem'], processors: [] },
      },
    },
  },
]);
const direct = await collectorWith([]);
const routes = [
  { name: 'No processors', url: bare.url, servers: { Collector: bare }, runs: [] },
  { name: 'Direct', url: direct.url, servers: { Collector: direct }, runs: [] },
];
const hasKafka = await findKafka();
if (hasKafka) {
  const broker = await startKafka(scratch);
  const env = { KAFKA_BROKERS: broker.brokers };
  const edge = await collectorWith(['to-kafka.yaml'], env);
  const consumer = await collectorWith(['from-kafka.yaml'], env);
  routes.push({ name: 'Kafka', url: edge.url, servers: { edge, broker, consumer }, runs: [] });
} else {
  console.error('Kafka is left out: it needs Java and Maven.');
}

const openSearch = (await findOpenSearch()) && (await startOpenSearch({ forSpeed: true }));
if (openSearch) {
  const collector = await collectorWith(['to-opensearch.yaml'], { SIEM_ENDPOINT: openSearch.url });
  const statistics = async (name) =>
    (await openSearch.request('GET', `/otel-audit*/_stats/${name}`))['_all'].primaries[name];
  const destination = {
    clear: openSearch.clear,
    // A search forces a refresh, so it waits until enough has been indexed, resends included.
    async count() {
      await sleep(100);
      if (!((await statistics('indexing'))?.index_total >= total)) return 0;
      return (await openSearch.search({ size: 0, track_total_hits: true })).hits.total.value;
    },
  };
  const servers = { Collector: collector, OpenSearch: openSearch.process };
  routes.push({ name: 'OpenSearch', url: collector.url, servers, destination, runs: [] });
} else {
  console.error('OpenSearch is left out: it needs Java and Maven.');
}

/** Times from the first `log()` until the destination has every record. */
async function measure({ name, url, servers, destination = siem }) {
  const spools = mkdtempSync(join(scratch, 'spools-'));
  const applications = Array.from({ length: processes }, (_, index) =>
    fork(new URL('routes-application.mjs', import.meta.url), [
      url,
      join(spools, String(index)),
      String(records),
    ]),
  );
  const exits = applications.map((application) => once(application, 'exit'));
  await Promise.all(applications.map((application) => once(application, 'message')));

  await destination.clear();
  const before = Object.values(servers).map(cpuMicros);
  const started = performance.now();
  for (const application of applications) application.send('go');
  for (let count; (count = await destination.count()) < total;) {
    if (performance.now() - started > 600_000) {
      for (const application of applications) application.kill();
      throw new Error(`${name}: only ${count} of ${total} records arrived.`);
    }
    await sleep(5);
  }
  const rate = (total / (performance.now() - started)) * 1000;
  const cpu = Object.values(servers).map((server, at) => (cpuMicros(server) - before[at]) / total);

  for (const application of applications) application.disconnect();
  await Promise.all(exits);
  rmSync(spools, { recursive: true });
  return { rate, cpu };
}

// Round 0 warms the servers up. The order flips each round, so that drift favours no route.
for (let round = 0; round <= rounds; round++) {
  for (const route of round % 2 ? routes.toReversed() : routes) {
    const run = await measure(route);
    if (round > 0) route.runs.push(run);
    console.error(`Round ${round} of ${rounds}, ${route.name}: ${Math.round(run.rate)} a second`);
  }
}

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
const whole = (number) => Math.round(number).toLocaleString('en-US');
const ratioOf = ({ runs }) => median(runs.map(({ rate }, at) => rate / routes[0].runs[at].rate));

console.log(
  `\n${processes} processes x ${whole(records)} records, median of ${rounds} rounds, ` +
    `${availableParallelism()} cores (${cpus()[0].model}), Node.js ${process.versions.node}\n`,
);
console.log(
  '| Route | Records a second | Ratio | Server CPU a record |\n| --- | --- | --- | --- |',
);
for (const route of routes) {
  const rate = whole(median(route.runs.map((run) => run.rate)));
  const cpu = Object.keys(route.servers).map(
    (name, at) => `${name} ${median(route.runs.map((run) => run.cpu[at])).toFixed(1)} µs`,
  );
  console.log(`| ${route.name} | ${rate} | ${ratioOf(route).toFixed(2)} | ${cpu.join(', ')} |`);
}

console.log(`\nA record is ${whole(siem.bytes / total)} bytes as protobuf.`);
if (hasKafka) {
  const stored = readdirSync(scratch, { recursive: true })
    .filter((path) => /otel-audit-\d+.\d+\.log$/.test(path))
    .reduce((sum, path) => sum + statSync(join(scratch, path)).size, 0);
  console.log(`In Kafka, compressed, it is ${whole(stored / total / (rounds + 1))} bytes.`);
}

const reached = ratioOf(routes[1]) >= REQUIRED_RATIO;
console.log(
  `The direct route ${reached ? 'reaches' : 'MISSES'} ${REQUIRED_RATIO} of no processors.`,
);
await Promise.all(
  routes.flatMap(({ servers }) => Object.values(servers).map(({ kill }) => kill())),
);
process.exit(reached ? 0 : 1);
