// A real Postgres on a loopback port, from the server's programs that this machine has installed.
import { execFile, execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { executable, onPath } from '../../scripts/cache.mjs';
import { freePort, startServerProcess } from './server-process.mjs';

const DEBIAN_VERSIONS = '/usr/lib/postgresql';

/** The folder of `initdb` and `postgres`. Debian keeps them off the path. */
function findPrograms() {
  const versions = fs.existsSync(DEBIAN_VERSIONS) ? fs.readdirSync(DEBIAN_VERSIONS) : [];
  const initdb = [
    ...versions.sort((a, b) => b - a).map((name) => join(DEBIAN_VERSIONS, name, 'bin/initdb')),
    onPath('initdb'),
  ].find((path) => path && fs.existsSync(path));
  return initdb && dirname(fs.realpathSync(initdb));
}

const programs = findPrograms();
const pathOf = (name) => join(programs, executable(name));

export const hasPostgres = programs !== undefined;

/** Postgres refuses to run as root. */
function serverUser() {
  if (process.getuid?.() !== 0) return undefined;
  const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: idOf('-u'), gid: idOf('-g') };
}

/**
 * Starts an empty server. `settings` are Postgres's own, such as `{ max_connections: 20 }`.
 * The caller must `close()` it.
 */
export async function startPostgres(settings = {}) {
  if (!hasPostgres) throw new Error('No Postgres server is installed: "initdb" was not found.');
  const user = serverUser();
  // Root's own temporary folder may be closed to others too.
  const home = fs.mkdtempSync(join(user ? '/tmp' : tmpdir(), 'otel-audit-postgres-'));
  const removeHome = () => fs.rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  try {
    if (user) fs.chownSync(home, user.uid, user.gid);
    const options = { ...user, cwd: home, env: { PATH: process.env.PATH, LC_ALL: 'C' } };
    const creation = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--no-sync'];
    await promisify(execFile)(pathOf('initdb'), ['-D', 'data', ...creation], options);
    const port = await freePort();
    const flags = Object.entries({
      port,
      listen_addresses: '127.0.0.1',
      unix_socket_directories: '',
      // In the data folder, so that a killed server leaves nothing in /dev/shm.
      dynamic_shared_memory_type: process.platform === 'win32' ? 'windows' : 'mmap',
      ...settings,
    }).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const server = await startServerProcess(pathOf('postgres'), ['-D', 'data', ...flags], {
      ...options,
      ready: 'ready to accept connections',
    });
    return controlsOf(server, port, removeHome);
  } catch (error) {
    removeHome();
    throw error;
  }
}

function controlsOf(server, port, removeHome) {
  let isRunning = true;
  async function stop() {
    // SIGINT ends the sessions, where SIGTERM would wait for them.
    if (isRunning) process.kill(server.pid, 'SIGINT');
    isRunning = false;
    await server.stop();
  }
  return {
    port,
    /** For `new pg.Pool({ ...connection })`. */
    connection: { host: '127.0.0.1', port, user: 'postgres', database: 'postgres' },
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    /** All that it has printed. */
    output: () => server.output,
    /** A clean shutdown. The data stays. */
    stop,
    /** A crash. Resolves when every session is gone. The data stays. */
    kill: () => ((isRunning = false), server.kill()),
    /** Kills it if it still runs, and starts it again with the same port and data. */
    restart: () => server.restart().then(() => void (isRunning = true)),
    /** Stops it, and deletes its files. */
    close: () => stop().finally(removeHome),
  };
}
