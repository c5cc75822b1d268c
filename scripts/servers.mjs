// Finds the real servers that tests, benchmarks and the demo run, building each into .cache/ once.
// Each `find…` resolves with nothing if the toolchain is missing, and rejects if a build fails.
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { cached, executable, fromRoot, onPath, run } from './cache.mjs';
import { findPythonWith } from './python.mjs';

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

/** Fetches the dependencies of scripts/`name`-pom.xml into `libs`, and lets `arrange` move them. */
function fromMaven(name, title, arrange) {
  if (!onPath('java')) return undefined;
  const pom = fs.readFileSync(fromRoot(`scripts/${name}-pom.xml`), 'utf8');
  return cached({
    name,
    recipe: pom,
    tools: ['mvn'],
    message: `Fetching ${title} into .cache/, once.`,
    async build(cwd) {
      fs.writeFileSync(join(cwd, 'pom.xml'), pom);
      const maven = (...args) => run('mvn', ['--batch-mode', '--quiet', ...args], { cwd });
      await maven('-DoutputDirectory=libs', '-DincludeTypes=jar', 'dependency:copy-dependencies');
      await arrange?.(cwd, maven);
    },
  });
}

/** The Java class path of a Kafka broker. */
export async function findKafka() {
  const directory = await fromMaven('kafka', 'Kafka');
  return directory && join(directory, 'libs', '*');
}

/** The home folder of an OpenSearch server. */
export async function findOpenSearch() {
  const directory = await fromMaven('opensearch', 'OpenSearch', async (cwd, maven) => {
    await maven('-DoutputDirectory=zip', '-DincludeTypes=zip', 'dependency:unpack-dependencies');
    const [unpacked] = fs.readdirSync(join(cwd, 'zip'));
    const version = unpacked.replace('opensearch-', '');
    fs.renameSync(join(cwd, 'zip', unpacked), join(cwd, 'home'));
    // Maven has the module's jars, but not the descriptor that makes them a module.
    fs.writeFileSync(
      join(cwd, 'libs', 'plugin-descriptor.properties'),
      `name=ingest-common
description=Ingest processors
classname=org.opensearch.ingest.common.IngestCommonPlugin
version=${version}
opensearch.version=${version}
java.version=11
`,
    );
    fs.renameSync(join(cwd, 'libs'), join(cwd, 'home', 'modules', 'ingest-common'));
  });
  return directory && join(directory, 'home');
}

/** The path of a Python that has moto, a stand-in for S3. Its `server` extra is mostly for others. */
export function findMoto() {
  return findPythonWith('moto', ['moto[s3]==5.2.7', 'flask==3.1.2', 'flask-cors==6.0.1']);
}
