// Finds the real servers that tests, benchmarks and the demo run, building each into .cache/ once.
// Each `find…` resolves with nothing if the toolchain is missing, and rejects if a build fails.
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { cached, executable, fromRoot, onPath, run } from './cache.mjs';

const BUILDER = 'go.opentelemetry.io/collector/cmd/builder@v0.165.0';
const VICTORIA_LOGS = 'github.com/VictoriaMetrics/VictoriaLogs/app/victoria-logs@v1.52.2';

/** The path of a Collector built from collector-config/builder-manifest.yaml. */
export async function buildCollector() {
  const manifest = fromRoot('collector-config/builder-manifest.yaml');
  const directory = await cached({
    name: 'collector',
    recipe: BUILDER + fs.readFileSync(manifest, 'utf8').replaceAll(/^#.*\n/gm, ''),
    tools: ['go'],
    message: 'Building the OpenTelemetry Collector into .cache/, once. This takes a few minutes.',
    build: (cwd) => run('go', ['run', BUILDER, '--config', manifest], { cwd }),
  });
  return directory && join(directory, 'build', 'otelcol');
}

/** The path of a Collector: `OTELCOL`, else `otelcol-contrib` on PATH, else our own build. */
export async function findCollector() {
  const named = process.env.OTELCOL;
  if (!named) return onPath('otelcol-contrib') ?? buildCollector();
  const path = fs.existsSync(named) ? resolve(named) : onPath(named);
  if (path) return path;
  throw new Error(`OTELCOL is "${named}", which does not exist. Correct it, or unset it.`);
}

/** The path of the VictoriaLogs server. */
export async function findVictoriaLogs() {
  const directory = await cached({
    name: 'victoria-logs',
    recipe: VICTORIA_LOGS,
    tools: ['go'],
    message: 'Building VictoriaLogs into .cache/, once. This takes about a minute.',
    // Without cgo it needs no C compiler.
    build: (cwd) =>
      run('go', ['install', VICTORIA_LOGS], { cwd, env: { GOBIN: cwd, CGO_ENABLED: '0' } }),
  });
  return directory && join(directory, executable('victoria-logs'));
}

/** The Java class path of a Kafka broker. */
export async function findKafka() {
  if (!onPath('java')) return undefined;
  const pom = fs.readFileSync(fromRoot('scripts/kafka-pom.xml'), 'utf8');
  const directory = await cached({
    name: 'kafka',
    recipe: pom,
    tools: ['mvn'],
    message: 'Fetching Kafka into .cache/, once.',
    build(cwd) {
      fs.writeFileSync(join(cwd, 'pom.xml'), pom);
      const args = ['--batch-mode', '--quiet', '-DoutputDirectory=libs'];
      return run('mvn', [...args, 'dependency:copy-dependencies'], { cwd });
    },
  });
  return directory && join(directory, 'libs', '*');
}
