import { lstatSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { AuditError, codeOf } from '../errors.js';
import { isKnownDead } from '../io/owner.js';
import { monotonicMillis } from '../io/timers.js';
import { wallMillis } from '../io/wall-clock.js';
import { FORMAT_VERSION, FREE, parseName, SET_ASIDE } from './file-names.js';
import type { Header } from './format.js';
import { SegmentFile } from './segment-file.js';

/** A file's time says nothing until it is this old, since clocks may be five minutes apart. */
const SURELY_OLD_MILLIS = 6 * 60_000;

/** A segment that no running process is sending. */
export interface Leftover {
  file: SegmentFile;
  header: Header;
  mtime: number;
  /** Its owner has only fallen silent. */
  writerMayWake: boolean;
}

interface Seen {
  file: SegmentFile;
  mtime: number;
  unchangedSince: number;
  header?: Header;
}

/** The files in a spool's directory that this process does not own, as of the last `scan`. */
export class Neighbours {
  bytes = 0;
  fileCount = 0;
  /** Segments that stay with an owner who seems alive. */
  heldCount = 0;
  /** Oldest first. */
  leftovers: Leftover[] = [];
  problems: AuditError[] = [];
  readonly #directory: string;
  readonly #owner: string;
  readonly #silenceMillis: number;
  #seen = new Map<string, Seen>();

  constructor(directory: string, owner: string, silenceMillis: number) {
    this.#directory = directory;
    this.#owner = owner;
    this.#silenceMillis = silenceMillis;
  }

  scan(): void {
    const names = readdirSync(this.#directory).sort();
    const files = names.map(parseName);
    const segmentIds = new Set(files.map((file) => file?.kind === 'segment' && file.id));
    const before = this.#seen;
    const ended = new Map([FREE, SET_ASIDE].map((owner) => [owner, true]));
    this.#seen = new Map();
    this.fileCount = names.length;
    this.bytes = this.heldCount = 0;
    [this.leftovers, this.problems] = [[], []];
    for (const [index, name] of names.entries()) {
      const file = files[index];
      const path = join(this.#directory, name);
      try {
        if (file?.kind === 'newer') this.problems.push(tooNew(path));
        else if (file?.kind === 'damaged') this.bytes += lstatSync(path).size;
        else if (file?.kind === 'segment') {
          if (file.owner.startsWith(this.#owner)) continue;
          if (!ended.has(file.owner)) ended.set(file.owner, isKnownDead(file.owner, this.#owner));
          this.#lookAt(name, file, before.get(name), ended.get(file.owner) as boolean);
        } else if (file && !segmentIds.has(file.id)) {
          // A new cursor may be about to get its segment.
          if (file.kind === 'refusal' || isOld(lstatSync(path).mtimeMs)) rmSync(path);
        }
      } catch (error) {
        // Otherwise another process was quicker.
        if (codeOf(error) !== 'ENOENT') this.problems.push(cannotTake(path, error));
      }
    }
  }

  #lookAt(
    name: string,
    { id, owner }: { id: string; owner: string },
    seen: Seen | undefined,
    hasEnded: boolean,
  ): void {
    // There may be thousands that nobody writes to, so each of those is read only once.
    if (!seen?.header || !hasEnded) {
      const stats = lstatSync(join(this.#directory, name));
      if (!stats.isFile()) return;
      if (seen?.mtime !== stats.mtimeMs) {
        const file = new SegmentFile(this.#directory, id, owner);
        seen = { file, mtime: stats.mtimeMs, unchangedSince: monotonicMillis() };
      }
      seen.file.size = stats.size;
    }
    this.#seen.set(name, seen);
    this.bytes += seen.file.size;
    const isSilent =
      isOld(seen.mtime) || monotonicMillis() - seen.unchangedSince > this.#silenceMillis;
    if (!hasEnded && !isSilent) return void this.heldCount++;
    const { file, mtime } = seen;
    const header = (seen.header ??= file.readHeader());
    if (header.format > FORMAT_VERSION) this.problems.push(tooNew(file.path));
    else this.leftovers.push({ file, header, mtime, writerMayWake: !hasEnded });
  }
}

export function cannotTake(path: string, cause: unknown): AuditError {
  const remedy = 'Check its disk, and run every process that shares a spool as the same user.';
  return new AuditError('SPOOL_FAILED', `${path} cannot be taken over`, remedy, cause);
}

function tooNew(path: string): AuditError {
  const problem = `${path} is in a newer format version, and is left alone`;
  const remedy = 'Upgrade otel-audit, or drain the spool with the version that wrote it.';
  return new AuditError('SPOOL_NEWER_FORMAT', problem, remedy);
}

function isOld(mtime: number): boolean {
  return wallMillis() - mtime > SURELY_OLD_MILLIS;
}
