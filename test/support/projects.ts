// Users' projects, outside the checkout, into which the packed package is installed.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { pathWithNode24 } from '../../scripts/node24.mjs';
import { projectRoot, start, tempDirectory, testReceiver } from './harness.js';
import { appEnv } from './processors.js';

/** For tests that install packages. */
export const SLOW = { timeout: 900_000 };
export const manifest = JSON.parse(readFileSync(join(projectRoot, 'package.json'), 'utf8'));

/** Packs the built package before a file's tests. The result then has `tarball` and `paths`. */
export function packedPackage() {
  const packed = {};
  let scratch;
  beforeAll(() => {
    scratch = mkdtempSync(join(tmpdir(), 'otel-audit-pack-'));
    // Packing runs a build, which must not replace the files that other tests are using.
    const copy = join(scratch, 'copy');
    for (const name of ['README.md', 'src', 'test', ...manifest.files]) {
      if (!name.startsWith('!'))
        cpSync(join(projectRoot, name), join(copy, name), { recursive: true });
    }
    writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
    const report = execFileSync('npm', ['pack', '--json', '--pack-destination', scratch], {
      cwd: copy,
    });
    const [{ filename, files }] = Object.values(JSON.parse(report));
    packed.tarball = join(scratch, filename);
    packed.paths = files.map(({ path }) => path);
  });
  afterAll(() => rmSync(scratch, { recursive: true }));
  return packed;
}

/** Returns all that the command printed. */
export async function succeed(command, args, options?) {
  const { code, stdout, stderr } = await start(command, args, options).ended;
  expect(code, stdout + stderr).toBe(0);
  return stdout + stderr;
}

/** An empty project, whose commands run on this Node.js or on version 24. */
export async function newProject({ node24 = false, type = 'module' } = {}) {
  const cwd = tempDirectory();
  const PATH = node24 ? await pathWithNode24() : process.env.PATH;
  // `npm test` passes its own project and settings down in these.
  const unset = Object.keys(process.env).filter((name) => /^(npm_|VITEST|NODE_ENV)/.test(name));
  const base = { ...Object.fromEntries(unset.map((name) => [name, undefined])), PATH };
  const run = (command, args, env?) => succeed(command, args, { cwd, env: { ...base, ...env } });
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  write('package.json', JSON.stringify({ private: true, type }));
  return {
    cwd,
    run,
    write,
    copy: (...paths) => {
      for (const path of paths)
        cpSync(join(projectRoot, path), join(cwd, path.split('/').at(-1)), { recursive: true });
    },
    install: (...packages) =>
      run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...packages]),
    /** Runs an application against a new receiver. */
    async receive(command, args, env?) {
      const receiver = await testReceiver();
      const output = await run(command, args, { ...sdkEnv(receiver), ...env });
      return { records: receiver.records, output };
    },
  };
}

/** Sends logs to the receiver, and nothing anywhere else. */
export function sdkEnv(receiver) {
  return {
    ...appEnv(receiver, tempDirectory()),
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  };
}
