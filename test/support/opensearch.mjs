// A real one-node OpenSearch on loopback, with the shipped template and pipeline installed.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromRoot } from '../../scripts/cache.mjs';
import { findOpenSearch } from '../../scripts/servers.mjs';
import { startGateway } from './gateway.mjs';
import { freePort, startServerProcess } from './server-process.mjs';

export { findOpenSearch };

const NOBODY = 65_534;

/** A copy of the server that `nobody` owns if we are root, as OpenSearch refuses to run as root. */
function privateHome(distribution) {
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  // The checkout and root's own temporary folder may be closed to another user.
  const home = fs.mkdtempSync(join(user ? '/tmp' : tmpdir(), 'otel-audit-opensearch-'));
  fs.cpSync(distribution, home, { recursive: true });
  for (const folder of ['tmp', 'logs', 'plugins'])
    fs.mkdirSync(join(home, folder), { recursive: true });
  if (user) {
    for (const path of ['', ...fs.readdirSync(home, { recursive: true })])
      fs.chownSync(join(home, path), NOBODY, NOBODY);
  }
  return { home, user };
}

/**
 * `url` is the server itself, and `endpoint` a gateway in front of it: see gateway.mjs for
 * `respond()`, and server-process.mjs for `process`. It is set up to start quickly in little
 * memory, unless `forSpeed` is true.
 */
export async function startOpenSearch({ forSpeed = false } = {}) {
  const { home, user } = privateHome(await findOpenSearch());
  const removeHome = () => fs.rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  process.once('exit', removeHome);
  const [port, transportPort] = await Promise.all([freePort(), freePort()]);
  const url = `http://127.0.0.1:${port}`;
  const server = await startServerProcess(
    'java',
    [
      // The quick compiler and the simple collector halve the start-up.
      ...(forSpeed ? ['-Xmx1g'] : ['-Xmx384m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC']),
      // The launcher script needs a shell and two more JVMs to arrive at these.
      ...(fs.readFileSync(join(home, 'config/jvm.options'), 'utf8').match(/^-Djava\.util.*/gm) ??
        []),
      '-Djava.security.manager=allow',
      '-Dlog4j2.disable.jmx=true',
      `-Djava.io.tmpdir=${join(home, 'tmp')}`,
      `-Dopensearch.path.home=${home}`,
      `-Dopensearch.path.conf=${join(home, 'config')}`,
      '-Dopensearch.distribution.type=zip',
      '-cp',
      join(home, 'lib', '*'),
      'org.opensearch.bootstrap.OpenSearch',
      '-Ediscovery.type=single-node',
      '-Enetwork.host=127.0.0.1',
      `-Ehttp.port=${port}`,
      `-Etransport.port=${transportPort}`,
      '-Ecluster.routing.allocation.disk.threshold_enabled=false',
      // It takes garbage that the simple collector has yet to collect for memory in use.
      '-Eindices.breaker.total.use_real_memory=false',
    ],
    { ready: 'indices into cluster_state', cwd: home, ...user },
  );

  /** The text of the answer. A `body` that is not text is sent as JSON. */
  async function requestText(method, path, body) {
    const response = await fetch(url + path, {
      method,
      headers: { 'content-type': 'application/json' },
      ...(body && { body: typeof body === 'string' ? body : JSON.stringify(body) }),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${text}`);
    return text;
  }
  const request = async (...args) => JSON.parse(await requestText(...args));
  const shipped = (name) =>
    fs.readFileSync(fromRoot(`collector-config/opensearch/${name}`), 'utf8');
  await request('PUT', '/_ingest/pipeline/otel-audit', shipped('ingest-pipeline.json'));
  await request('PUT', '/_index_template/otel-audit', shipped('index-template.json'));

  const gateway = await startGateway(url);
  const refresh = async () => {
    await request('GET', '/_cluster/health?wait_for_status=yellow&timeout=90s');
    await request('POST', '/otel-audit*/_refresh');
  };
  /** The raw answer to a search over everything accepted so far, of up to 10,000 hits. */
  async function searchText(body) {
    await refresh();
    return requestText('POST', '/otel-audit*/_search', { size: 10_000, ...body });
  }
  return Object.assign(gateway, {
    url,
    process: server,
    request,
    refresh,
    searchText,
    search: async (body) => JSON.parse(await searchText(body)),
    clear: () => request('DELETE', '/otel-audit*'),
    async stop() {
      gateway.close();
      await server.kill();
      removeHome();
    },
  });
}
