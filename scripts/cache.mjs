// Builds what the tests need from other toolchains into .cache/, once.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const fromRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const executable = (name) => (process.platform === 'win32' ? `${name}.exe` : name);

export function onPath(name) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((directory) => join(directory, executable(name)))
    .find((path) => fs.existsSync(path));
}

/** Runs a build step with its output on stderr, and a sign of life while it is silent. */
export async function run(command, args, { cwd, env }) {
  const started = Date.now();
  const progress = setInterval(() => {
    console.error(`  still working, ${Math.round((Date.now() - started) / 1000)} s`);
  }, 15_000);
  try {
    const options = { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 2, 2] };
    const [code] = await once(spawn(command, args, options), 'close');
    if (code !== 0) throw new Error(`"${command} ${args.join(' ')}" failed: see its output above.`);
  } finally {
    clearInterval(progress);
  }
}

/**
 * The folder that `build` filled for this `recipe`. It appears by rename, so an interrupted or
 * concurrent build never leaves half of one.
 */
export async function cached({ name, recipe, tools, message, build }) {
  const version = createHash('sha256').update(recipe).digest('hex').slice(0, 12);
  const directory = fromRoot(`.cache/${name}-${version}`);
  if (fs.existsSync(directory)) return directory;
  if (!tools.every(onPath)) return undefined;

  console.error(message);
  fs.mkdirSync(fromRoot('.cache'), { recursive: true });
  const scratch = fs.mkdtempSync(`${directory}.partial-`);
  try {
    await build(scratch);
    if (!fs.existsSync(directory)) fs.renameSync(scratch, directory);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
  return directory;
}
