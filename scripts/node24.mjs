// A second Node.js for the tests.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { cached, onPath, run } from './cache.mjs';

const FROM_CONDA_FORGE = {
  recipe: 'conda-forge nodejs=24',
  programs: 'bin',
  async build(cwd) {
    await run('micromamba', ['create', '-qy', '-p', './env', '-c', 'conda-forge', 'nodejs=24'], {
      cwd,
    });
    // Only `node` goes on the path, so that npm and openssl stay the machine's own.
    mkdirSync(join(cwd, 'bin'));
    symlinkSync('../env/bin/node', join(cwd, 'bin/node'));
  },
};

const FROM_NPM = {
  recipe: 'npm node@24',
  programs: 'node_modules/node/bin',
  build(cwd) {
    writeFileSync(join(cwd, 'package.json'), '{ "allowScripts": { "node": true } }');
    return run('npm', ['install', '--no-audit', '--no-fund', 'node@24'], { cwd });
  },
};

/** A PATH on which `node`, and so `npm` too, is Node.js 24. */
export async function pathWithNode24() {
  const { programs, ...source } = onPath('micromamba') ? FROM_CONDA_FORGE : FROM_NPM;
  const message = 'Fetching Node.js 24 into .cache/, once.';
  const directory = await cached({ name: 'node', tools: [], message, ...source });
  return join(directory, programs) + delimiter + process.env.PATH;
}
