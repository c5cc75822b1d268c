// Runs the tests that depend on the runtime under Node.js 24, against the package as last built.
// Arguments replace that list.
import { spawnSync } from 'node:child_process';
import { fromRoot } from './cache.mjs';
import { pathWithNode24 } from './node24.mjs';

const RUNTIME_TESTS = [
  'adapters',
  'delivery',
  'exporters',
  'http',
  'otlp',
  'processor',
  'record',
  'released',
  'spool',
].map((folder) => `test/${folder}/`);

const given = process.argv.slice(2);
const args = ['node_modules/vitest/vitest.mjs', 'run', ...(given.length ? given : RUNTIME_TESTS)];
const env = { ...process.env, PATH: await pathWithNode24() };
const options = { cwd: fromRoot(''), env, stdio: 'inherit' };
spawnSync('node', ['--version'], options);
process.exitCode = spawnSync('node', args, options).status ?? 1;
