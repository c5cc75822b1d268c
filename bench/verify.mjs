// `npm run bench:verify`: `otel-audit verify` on 1,000,000 signed records, against a bare loop of
// JSON.parse, canonical form and SHA-256. COUNT sets the number of records, and ROUNDS that of runs.
// To save time, the two are compared on a trail of a tenth of the size.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inScratch, machine, median, printTable, runWorker } from './support/measure.mjs';

const COUNT = Number(process.env.COUNT ?? 1_000_000);
const ROUNDS = Number(process.env.ROUNDS ?? 1);
const SMALL_COUNT = Math.ceil(COUNT / 10);
const INPUTS = { '`json` lines': 'lines', 'OTLP JSON': 'otlp' };

const cli = fileURLToPath(new URL('../dist/cli.mjs', import.meta.url));
const bareLoop = fileURLToPath(new URL('workers/bare-loop.mjs', import.meta.url));
const REPORT_USAGE = `data:text/javascript,process.on('exit', () => console.error(JSON.stringify(process.resourceUsage())))`;

/** By CPU time, of all threads and with the start of the process, so that other load matters little. */
function measure(count, ...args) {
  const { status, stdout, stderr } = spawnSync(process.execPath, [
    '--import',
    REPORT_USAGE,
    ...args,
  ]);
  const { records } = status === 0 ? JSON.parse(stdout) : {};
  if (!(records > count)) throw new Error(`Not every record passed: ${stdout}${stderr}`);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(stderr);
  return { perSecond: (records * 1e6) / (userCPUTime + systemCPUTime), megabytes: maxRSS / 1024 };
}

function fileOf(directory, input) {
  const path = join(directory, input);
  return input === 'lines' ? join(path, readdirSync(path)[0]) : path;
}

function verify(count, directories, input) {
  const keys = directories.flatMap((each) => ['--public-key', join(each, 'public.pem')]);
  const paths = directories.map((each) => join(each, input));
  return measure(count, cli, 'verify', '--json', ...keys, ...paths);
}

async function writeTrail(count, directory) {
  mkdirSync(directory);
  await runWorker('trail', { count, directory });
  return directory;
}

await inScratch(async (scratch) => {
  console.error('Writing the trails');
  // The large trail is two streams, which take half the time to write.
  const [small, ...large] = await Promise.all(
    [SMALL_COUNT, Math.ceil(COUNT / 2), Math.floor(COUNT / 2)].map((count, at) =>
      writeTrail(count, join(scratch, `${at}`)),
    ),
  );
  const rows = Object.entries(INPUTS).map(([label, input]) => {
    console.error(`Verifying ${label}`);
    const rounds = Array.from({ length: ROUNDS }, () => ({
      bare: measure(SMALL_COUNT, bareLoop, fileOf(small, input)).perSecond,
      tenth: verify(SMALL_COUNT, [small], input).perSecond,
      ...verify(COUNT, large, input),
    }));
    const medianOf = (figure) => median(rounds.map(figure));
    return [
      label,
      Math.round(medianOf(({ perSecond }) => perSecond)).toLocaleString('en-US'),
      Math.round(medianOf(({ bare }) => bare)).toLocaleString('en-US'),
      medianOf(({ tenth, bare }) => tenth / bare).toFixed(2),
      medianOf(({ perSecond, tenth }) => perSecond / tenth).toFixed(2),
      `${Math.max(...rounds.map(({ megabytes }) => megabytes)).toFixed(0)} MB`,
    ];
  });
  console.log(
    `${machine}. ${COUNT.toLocaleString('en-US')} records, ${ROUNDS > 1 ? `median of ${ROUNDS} runs` : 'one run'}.\n`,
  );
  printTable(
    [
      'Input',
      'Records a CPU second',
      'Bare loop',
      'Ratio at a tenth of the input (target ≥ 0.6)',
      'Rate against a tenth of the input (linear: 1)',
      'Peak memory (target < 300 MB)',
    ],
    rows,
  );
});
