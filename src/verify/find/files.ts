import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';

export interface Skipped {
  file: string;
  reason: string;
}

/** The files that the arguments name. A folder stands for every file below it, and `-` for stdin. */
export function listFiles(paths: readonly string[]): { files: string[]; skipped: Skipped[] } {
  const files: string[] = [];
  const skipped: Skipped[] = [];
  const folders = new Set<string>();

  function addFolder(folder: string): void {
    const real = realpathSync(folder);
    if (folders.has(real)) return;
    folders.add(real);
    for (const name of readdirSync(folder).sort()) {
      const file = join(folder, name);
      const stats = statSync(file, { throwIfNoEntry: false });
      if (stats?.isDirectory()) addFolder(file);
      else if (stats?.isFile()) files.push(file);
      else skipped.push({ file, reason: stats ? 'not a regular file' : 'a link to nothing' });
    }
  }

  for (const path of paths) {
    const stats = path === '-' ? undefined : statSync(path, { throwIfNoEntry: false });
    if (!stats && path !== '-') throw new Error(`There is no file or folder ${path}.`);
    if (stats?.isDirectory()) addFolder(path);
    else files.push(path);
  }
  return { files, skipped };
}

/** The file exporter writes such an archive beside the file that it repeats, and then renames it. */
export function isUnfinishedArchive(path: string): boolean {
  return /\.gz\.[\w-]+\.tmp$/.test(path);
}
