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

interface Neighbour {
  file: SegmentFile;
  mtime: number;
  unchangedSince: number;
  /** Its owner has only fallen silent. */
  writerMayWake?: boolean;
  header?: Header;
}

/** A segment that no running process is sending. */
export type Leftover = Neighbour & { header: Header };

/** The files in a spool's directory that this process does not own, as of one scan. */
export class Neighbours {
  bytes = 0;
  fileCount = 0;
  /** Segments that stay with an owner who seems alive. */
  heldCount = 0;
  /** Oldest first. */
  readonly leftovers: Leftover[] = [];
  readonly problems: AuditError[] = [];
  readonly #segments = new Map<string, Neighbour>();

  /** Returns what is there now. */
  scan(directory: string, self: string, silenceMillis: number): Neighbours {
    const now = new Neighbours();
    const files = readdirSync(directory)
      .sort()
      .map((name) => ({ path: join(directory, name), ...parseName(name) }));
    const segmentIds = new Set(files.map(({ kind, id }) => kind === 'segment' && id));
    const ended = new Map([FREE, SET_ASIDE].map((owner) => [owner, true]));
    now.fileCount = files.length;
    for (const { path, kind, id = '', owner = '' } of files) {
      try {
        if (kind === 'newer') now.problems.push(tooNew(path));
        else if (kind === 'damaged') now.bytes += lstatSync(path).size;
        else if (kind === 'segment' && !owner.startsWith(self)) {
          if (!ended.has(owner)) ended.set(owner, isKnownDead(owner, self));
          const file = new SegmentFile(directory, id, owner);
          now.#lookAt(file, this.#segments.get(path), !ended.get(owner), silenceMillis);
        } else if (kind && !segmentIds.has(id)) {
          // A new cursor may be about to get its segment.
          if (kind === 'refusal' || isOld(lstatSync(path).mtimeMs)) rmSync(path);
        }
      } catch (error) {
        // Otherwise another process was quicker.
        if (codeOf(error) !== 'ENOENT') now.problems.push(cannotTake(path, error));
      }
    }
    return now;
  }

  #lookAt(file: SegmentFile, seen: Neighbour | undefined, mayWake: boolean, silence: number): void {
    // There may be thousands that nobody writes to, so each of those is read only once.
    if (!seen?.header || mayWake) {
      const stats = lstatSync(file.path);
      if (!stats.isFile()) return;
      if (seen?.mtime !== stats.mtimeMs)
        seen = { file, mtime: stats.mtimeMs, unchangedSince: monotonicMillis() };
      seen.file.size = stats.size;
    }
    this.#segments.set(file.path, seen);
    this.bytes += seen.file.size;
    const isSilent = isOld(seen.mtime) || monotonicMillis() - seen.unchangedSince > silence;
    if (mayWake && !isSilent) return void this.heldCount++;
    const header = (seen.header ??= seen.file.readHeader());
    if (header.format > FORMAT_VERSION) this.problems.push(tooNew(file.path));
    else this.leftovers.push({ ...seen, header, writerMayWake: mayWake });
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
