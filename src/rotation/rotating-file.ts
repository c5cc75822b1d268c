import { fstatSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../errors.js';
import { NEWLINE } from '../io/byte-codes.js';
import { AppendFile } from '../io/append-file.js';
import { ensureDirectory } from '../io/directory.js';
import { readAt } from '../io/open-file.js';
import type { Period } from './schedule.js';
import type { RotationSettings } from './settings.js';

const MAX_ATTEMPTS = 3;
/** File times come from a clock that can be a few ticks behind. */
const MTIME_LAG_MILLIS = 20;

interface Live {
  file: AppendFile;
  inode: number;
  period: Period;
  part: number;
}

/**
 * Appends lines to the file that is due. The directory is the only state, and it is consulted on
 * every write, so processes can share it and files can be moved from outside.
 */
export class RotatingFile {
  readonly #settings: RotationSettings;
  readonly #report: Report;
  readonly #onOpen: () => void;
  #live: Live | undefined;
  /** Earlier files, which are synced as they close. */
  #closing: Promise<void> | undefined;
  /** An earlier run, or a write that failed, may have left half a line. */
  #mayBeTorn = false;

  constructor(settings: RotationSettings, report: Report, onOpen: () => void) {
    this.#settings = settings;
    this.#report = report;
    this.#onOpen = onOpen;
  }

  append(line: string): void {
    const bytes = Buffer.byteLength(line);
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const { file } = this.#liveFor(bytes);
      const text = this.#mayBeTorn && endsMidLine(file.fd) ? `\n${line}` : line;
      this.#mayBeTorn = true;
      file.append(text);
      this.#mayBeTorn = false;
      // A file that was moved meanwhile still has the line. One that was deleted has not.
      if (fstatSync(file.fd).nlink > 0) return;
    }
    throw new Error('The file was deleted each time it was written');
  }

  /** Resolves when every line so far is on disk. */
  async sync(): Promise<void> {
    await Promise.all([this.#closing, this.#live?.file.sync()]);
  }

  syncNow(): void {
    this.#live?.file.syncNow();
  }

  /** A later `append` opens the file again. */
  async close(): Promise<void> {
    const live = this.#live;
    this.#live = undefined;
    await (this.#closing = Promise.all([this.#closing, live?.file.close()]).then(() => {}));
  }

  #liveFor(bytes: number): Live {
    const period = this.#settings.schedule.current();
    const live = this.#live;
    if (live?.period === period && !live.file.syncFailed) {
      const stats = statSync(live.file.path, { throwIfNoEntry: false });
      if (stats?.ino === live.inode && this.#fits(stats.size, bytes)) return live;
    }
    const isSpent =
      live?.period.date === period.date && (live.period !== period || live.file.syncFailed);
    const part = this.#partFor(period, bytes, isSpent ? live.part + 1 : 0);
    const { directory, names } = this.#settings;
    const file = new AppendFile(join(directory, names.nameOf(period.date, part)), this.#report);
    void this.close();
    this.#live = { file, inode: fstatSync(file.fd).ino, period, part };
    this.#mayBeTorn = true;
    this.#onOpen();
    return this.#live;
  }

  /** The date's newest part if it can take the line, else the one after it. */
  #partFor(period: Period, bytes: number, lowest: number): number {
    const { directory, names } = this.#settings;
    ensureDirectory(directory);
    const parts = readdirSync(directory)
      .map((name) => names.parse(name))
      .filter((file) => file?.date === period.date);
    const newest = parts.reduce((highest, file) => Math.max(highest, file?.part ?? 0), -1);
    if (newest < lowest) return lowest;
    const stats = statSync(join(directory, names.nameOf(period.date, newest)), {
      throwIfNoEntry: false,
    });
    const isZipped = parts.some((file) => file?.part === newest && file.zipped);
    const isOpen =
      stats &&
      !isZipped &&
      this.#fits(stats.size, bytes) &&
      stats.mtimeMs >= (period.startedAt ?? 0) - MTIME_LAG_MILLIS;
    return isOpen ? newest : newest + 1;
  }

  /** A line larger than the limit gets a file to itself. */
  #fits(size: number, bytes: number): boolean {
    return size === 0 || size + bytes <= this.#settings.maxBytes;
  }
}

function endsMidLine(fd: number): boolean {
  const { size } = fstatSync(fd);
  // If it has grown meanwhile, another process was in the middle of a write.
  return size > 0 && readAt(fd, size - 1, 1)[0] !== NEWLINE && fstatSync(fd).size === size;
}
