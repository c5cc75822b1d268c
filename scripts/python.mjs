// Python environments for the servers and validators that tests take from PyPI.
import { join } from 'node:path';
import { cached, executable, run } from './cache.mjs';

const isWindows = process.platform === 'win32';
const SYSTEM_PYTHON = isWindows ? 'python' : 'python3';

const interpreterIn = (environment) =>
  join(environment, isWindows ? 'Scripts' : 'bin', executable('python'));

/**
 * The path of a Python that has `packages`, each pinned as `name==version`, or nothing if there is
 * no Python. Start a package's program with `-m`: the environment is moved once it is built, so the
 * scripts beside the interpreter name a path that is gone.
 */
export async function findPythonWith(name, packages) {
  const directory = await cached({
    name,
    recipe: packages.join('\n'),
    tools: [SYSTEM_PYTHON],
    message: `Installing ${packages.join(', ')} into .cache/, once.`,
    async build(cwd) {
      await run(SYSTEM_PYTHON, ['-m', 'venv', cwd], { cwd });
      const flags = ['--quiet', '--disable-pip-version-check', '--no-input'];
      await run(interpreterIn(cwd), ['-m', 'pip', 'install', ...flags, ...packages], { cwd });
    },
  });
  return directory && interpreterIn(directory);
}
