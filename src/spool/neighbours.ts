// Finds the segments that other processes have left in a spool's directory, and takes them over.
import { lstatSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { AuditError, codeOf, type Report } from '../errors.js';
import { isKnownDead } from '../io/owner.js';
import { monotonicMillis } from '../io/timers.js';
import { wallMillis } from '../io/wall-clock.js';
import { FORMAT_VERSION, FREE, isSetAside, parseName, SET_ASIDE } from './file-names.js';
import { type Header, headerLines, NO_HEADER } from './format.js';
import { SegmentFile } from './segment-file.js';
import { Segment } from './segment.js';

/** A file's time says nothing until it is this old, since clocks may be five minutes apart. */
const SURELY_OLD_MILLIS = 6 * 60_000;
/** A writer confirms that its file is still its own after any write this long after the last time. */
export const CHECK_MILLIS = 500;
/** So a segment taken from a silent writer has stopped growing well before this. */
const WAKE_GRACE_MILLIS = 4 * CHECK_MILLIS;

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
  /** False after a failure that may hide a segment. */
  isComplete = true;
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
        if (codeOf(error) === 'ENOENT') continue; // Another process was quicker.
        now.problems.push(cannotTake(path, error));
        // Lack of permission does not pass, so no flush waits for such a file.
        if (codeOf(error) !== 'EACCES' && codeOf(error) !== 'EPERM') now.isComplete = false;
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

/** If another process was quicker, it returns nothing or throws ENOENT. A throw takes nothing. */
export function takeOver(
  { file: found, header, writerMayWake }: Leftover,
  { owner, report }: { owner: string; report: Report },
  { holdOpen }: { holdOpen: boolean },
): Segment | undefined {
  const file = new SegmentFile(found.directory, found.id, found.owner);
  const newOwner = isSetAside(found.owner) ? `${owner}-${SET_ASIDE}` : owner;
  file.measure();
  const cursor = file.readCursor();
  const head = Buffer.from(headerLines(header));
  // A header that is not as it was written reads as lines with no record.
  const start = cursor || (file.read(0, head.length).equals(head) ? head.length : 0);
  try {
    if (holdOpen) file.fd = openSync(file.path, 'r');
    // Touched first, or the next process would find it silent under its new name too.
    if (!file.touch() || !file.passTo(newOwner)) return undefined;
  } finally {
    if (file.owner !== newOwner) file.close();
  }
  const segment = new Segment(file, header, start, report);
  if (writerMayWake) segment.finalAt = monotonicMillis() + WAKE_GRACE_MILLIS;
  if (cursor === undefined)
    segment.reportDamage('has lost its cursor', 'All of it is sent, so expect duplicates.');
  // An empty file is a writer that died before its first byte.
  if (header === NO_HEADER && file.size > 0)
    segment.reportDamage('has no header', 'It is sent as the service "unknown_service".');
  return segment;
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
