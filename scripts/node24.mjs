// A second Node.js for the tests, from its npm package.
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { cached, run } from './cache.mjs';

const NODE = 'node@24';

/** A PATH on which `node`, and so `npm` too, is Node.js 24. */
export async function pathWithNode24() {
  const directory = await cached({
    name: 'node',
    recipe: NODE,
    tools: [],
    message: 'Fetching Node.js 24 into .cache/, once.',
    build(cwd) {
      writeFileSync(join(cwd, 'package.json'), '{ "allowScripts": { "node": true } }');
      return run('npm', ['install', '--no-audit', '--no-fund', NODE], { cwd });
    },
  });
  return join(directory, 'node_modules/node/bin') + delimiter + process.env.PATH;
}
