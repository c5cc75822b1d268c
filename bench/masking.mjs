// Shows that masking takes linear time: each shape against 100 kB and 1 MB of hostile text.
// Usage: node bench/masking.mjs [bytes of the larger text]
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'tsdown';
import { inScratch, machine, printTable } from './support/measure.mjs';

const LARGE = Number(process.argv[2] ?? 1_000_000);
/** Ten times the text takes 10 times as long if the time is linear, and 100 times if quadratic. */
const WORST_RATIO = 30;
/** Below this, a ratio is mostly noise. Quadratic time on 1 MB is far above it. */
const NOTICEABLE_MILLIS = 20;

/** The table is not exported, so it is built from the source. */
const { SHAPES, Search, SecretNames } = await inScratch(async (outDir) => {
  const names = ['shapes', 'search', 'secret-names'];
  const entry = names.map((name) =>
    fileURLToPath(new URL(`../src/masking/${name}.ts`, import.meta.url)),
  );
  await build({ config: false, entry, outDir, dts: false, logLevel: 'warn' });
  const modules = names.map((name) => import(pathToFileURL(`${outDir}/${name}.mjs`)));
  return Object.assign({}, ...(await Promise.all(modules)));
});

/** A pattern is slow where it starts often and fails late, or backtracks over a long run. */
function hostileTexts({ example, clues }) {
  const [lead, secret, rest] = example.split(/[«»]/);
  const whole = lead + secret + rest;
  const starts = [0.5, 1].map((part) => lead.slice(0, lead.length * part)).filter(Boolean);
  const halfway = lead + secret.slice(0, secret.length >> 1);
  const repeats = [whole, `${whole} `, lead + secret, halfway, ...starts, ...clues.slice(0, 3)];
  const runs = [...'a1 "\'\\({:-.\n', 'a,', 'a ', 'token'];
  return [
    ...repeats.map((unit) => ({ lead: '', unit })),
    ...runs.map((unit) => ({ lead, unit })),
    ...runs.slice(0, 3).map((unit) => ({ lead: halfway, unit })),
  ];
}

function cpuMillis(shape, { lead, unit }, bytes, names) {
  const text = Buffer.from(lead + unit.repeat(bytes / unit.length)).toString();
  const start = process.cpuUsage();
  const search = new Search(text, names, undefined);
  shape.find(search);
  search.masked();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1000;
}

/** The first shape has a second pattern, for when the user has added names. */
const subjects = [
  ...SHAPES.map((shape) => [shape.name, shape, new SecretNames([])]),
  [`${SHAPES[0].name}, with redact.keys`, SHAPES[0], new SecretNames(['taxId'])],
];
const rows = subjects.map(([name, shape, names]) => {
  const timed = hostileTexts(shape).map((text) => ({
    text,
    millis: cpuMillis(shape, text, LARGE / 10, names),
  }));
  // Quadratic time already stands out in the smaller text, so the slowest three are tried in full.
  const results = timed
    .sort((a, b) => b.millis - a.millis)
    .slice(0, 3)
    .map(({ text, millis }) => ({
      unit: text.unit,
      small: Math.min(millis, cpuMillis(shape, text, LARGE / 10, names)),
      // The better of two runs, since a garbage collection can double one.
      large: Math.min(...[1, 2].map(() => cpuMillis(shape, text, LARGE, names))),
    }));
  if (results.some(({ small, large }) => large > NOTICEABLE_MILLIS && large > WORST_RATIO * small))
    process.exitCode = 1;
  const { unit, small, large } = results.sort((a, b) => b.large - a.large)[0];
  return [
    name,
    JSON.stringify(unit.slice(0, 24)),
    small.toFixed(1),
    large.toFixed(1),
    (large / small).toFixed(1),
  ];
});

console.log(`${machine}. CPU time for each shape's slowest text.\n`);
printTable(['Shape', 'Repeated', `${LARGE / 10} B (ms)`, `${LARGE} B (ms)`, 'Ratio'], rows);
console.log(process.exitCode ? `A ratio is above ${WORST_RATIO}.` : 'Every shape is linear.');
