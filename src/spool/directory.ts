import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { codeOf } from '../errors.js';
import { ensureDirectory, isDiskFull } from '../io/directory.js';

const DEFAULT_DIRECTORY = '.otel-audit';

/** Absolute, so that a later `chdir` changes nothing. */
export function spoolDirectory(given: string | undefined): string {
  return resolve(given ?? (process.env.AUDIT_SPOOL_DIR || DEFAULT_DIRECTORY));
}

/** Creates the directory if it is missing. One that is ours alone keeps itself out of git. */
export function prepareDirectory(directory: string): void {
  if (!ensureDirectory(directory) && directory !== resolve(DEFAULT_DIRECTORY)) return;
  try {
    writeFileSync(join(directory, '.gitignore'), '*\n', { flag: 'wx', mode: 0o600 });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST' && !isDiskFull(error)) throw error;
  }
}
