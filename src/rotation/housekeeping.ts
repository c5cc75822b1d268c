import { lstat, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { AuditError, codeOf, type Report } from '../errors.js';
import { isKnownDead, newOwner } from '../io/owner.js';
import { nextTurn, sleep } from '../io/timers.js';
import { compress } from './compress.js';
import type { LogFile } from './file-names.js';
import type { RotationSettings } from './settings.js';

/** A finished file is compressed after this long, when no other process still has a line for it. */
const QUIET_MILLIS = 1_000;
const ABANDONED_MILLIS = 60_000;
const DAY_MILLIS = 24 * 60 * 60 * 1000;

type DatedFile = LogFile & { path: string; mtimeMs: number };

/** Deletes and compresses finished files, going only by what the directory holds. */
export class Housekeeping {
  readonly #settings: RotationSettings;
  readonly #report: Report;
  readonly #owner = newOwner();
  #running: Promise<void> | undefined;
  #again = false;

  constructor(settings: RotationSettings, report: Report) {
    this.#settings = settings;
    this.#report = report;
  }

  get isNeeded(): boolean {
    const { zips, retention } = this.#settings;
    return zips || Math.min(retention.files, retention.days) < Infinity;
  }

  /** Resolves after a round that began after the call. Never rejects. */
  async run(): Promise<void> {
    if (!this.isNeeded) return;
    this.#again = true;
    await (this.#running ??= this.#rounds());
  }

  async #rounds(): Promise<void> {
    while (this.#again) {
      await nextTurn();
      this.#again = false;
      await this.#attempt(() => this.#round());
    }
    this.#running = undefined;
  }

  async #round(): Promise<void> {
    const { retention, zips, schedule } = this.#settings;
    const all = await this.#list();
    const busy = await this.#clearAbandoned(all.filter((file) => file.zipper));
    const files = all.filter((file) => !file.zipper);
    const { date } = schedule.current();
    const newestPart = files.reduce(
      (part, file) => (file.date === date ? Math.max(part, file.part) : part),
      -1,
    );
    // The live file always stays. Even as an archive, it is what the numbering goes on from.
    const finished = files.filter((file) => file.date !== date || file.part !== newestPart);
    const kept = new Set(newestPart < 0 ? [] : [`${date} ${newestPart}`]);
    const toZip: DatedFile[] = [];
    for (const file of finished) {
      // A file and its archive, while both exist, count as one.
      kept.add(identityOf(file));
      if (kept.size > retention.files || Date.now() - file.mtimeMs > retention.days * DAY_MILLIS) {
        await this.#attempt(() => rm(file.path));
      } else if (zips && !file.zipped && !busy.has(identityOf(file))) toZip.unshift(file);
    }
    const newest = toZip.at(-1);
    if (newest && Date.now() - newest.mtimeMs < QUIET_MILLIS) await sleep(QUIET_MILLIS);
    for (const file of toZip) await this.#attempt(() => compress(file.path, this.#owner));
  }

  /** Our files, newest first. */
  async #list(): Promise<DatedFile[]> {
    const { directory, names } = this.#settings;
    const files: DatedFile[] = [];
    for (const name of await readdir(directory)) {
      const file = names.parse(name);
      const path = join(directory, name);
      const stats = file && (await lstat(path).catch(() => undefined));
      if (file && stats?.isFile()) files.push({ ...file, path, mtimeMs: stats.mtime.getTime() });
    }
    return files.sort((a, b) =>
      a.date === b.date ? b.part - a.part : b.mtimeMs - a.mtimeMs || b.date.localeCompare(a.date),
    );
  }

  /** Removes the half archives of dead processes. Returns the files that others are working on. */
  async #clearAbandoned(unfinished: DatedFile[]): Promise<Set<string>> {
    const busy = new Set<string>();
    for (const file of unfinished) {
      const abandoned =
        isKnownDead(file.zipper ?? '', this.#owner) || Date.now() - file.mtimeMs > ABANDONED_MILLIS;
      if (abandoned) await rm(file.path, { force: true });
      else busy.add(identityOf(file));
    }
    return busy;
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return; // Another process has done it.
      const problem = `A finished file in ${this.#settings.directory} could not be compressed or deleted`;
      this.#report(
        new AuditError(
          'ROTATION_FAILED',
          problem,
          'No record is lost. Check the disk and its permissions.',
          error,
        ),
      );
    }
  }
}

function identityOf({ date, part }: LogFile): string {
  return `${date} ${part}`;
}
