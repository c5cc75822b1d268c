import { writeFileSync } from 'node:fs';
import { AuditError, codeOf, type Report } from '../errors.js';
import { piecesOf } from '../io/open-file.js';
import { newOwner } from '../io/owner.js';
import { wallMillis } from '../io/wall-clock.js';
import { prepareDirectory } from './directory.js';
import { createdAtOf, FREE, isSetAside, newSegmentId, SET_ASIDE } from './file-names.js';
import { type Header, headerLines, recordLine } from './format.js';
import { type Leftover, Neighbours } from './neighbours.js';
import { type Say, sayingOnce } from './say-once.js';
import { SegmentFile } from './segment-file.js';
import { type Line, Segment } from './segment.js';
import { takeOver } from './takeover.js';

/** The most files that are held open, and that one reading takes over. */
export const FEW_FILES = 64;
const CHECK_DISK = 'Check its disk and its permissions.';
const UNREADABLE = 'has a file that could not be read';

export interface SpoolOptions {
  directory: string;
  report: Report;
  /** Owners touch their files every second. One that is silent for this long is taken over. */
  silenceMillis: number;
  /** Whether this process should send a leftover segment. */
  isOurs(header: Header): boolean;
}

/** The lines that this process must send: those it wrote, and those that others left. */
export class Spool {
  readonly directory: string;
  readonly owner = newOwner();
  readonly neighbours: Neighbours;
  readonly segments = new Set<Segment>();
  readonly #report: Report;
  readonly #sayOnce: Say;
  readonly #isOurs: SpoolOptions['isOurs'];
  /** Each is taken only when its turn comes, since there may be thousands. */
  #leftovers: Leftover[] = [];
  #isFullySeen = false;

  constructor(options: SpoolOptions) {
    this.#report = options.report;
    this.#sayOnce = sayingOnce(options.report);
    this.#isOurs = options.isOurs;
    this.directory = options.directory;
    this.neighbours = new Neighbours(this.directory, this.owner, options.silenceMillis);
    try {
      this.neighbours.scan(); // So that the first record need not wait for the directory's size.
    } catch {
      // The first scan reports it.
    }
  }

  get usedBytes(): number {
    return [...this.segments].reduce((sum, { file }) => sum + file.size, this.neighbours.bytes);
  }

  /** What is still to be sent, without what is set aside. */
  get backlog(): { bytes: number; oldestMillis: number } {
    const backlog = { bytes: 0, oldestMillis: Infinity };
    const add = (bytes: number, millis: number): void => {
      backlog.bytes += bytes;
      backlog.oldestMillis = Math.min(backlog.oldestMillis, millis);
    };
    for (const segment of this.#waiting()) add(segment.backlogBytes, segment.oldestMillis);
    for (const { file } of this.#leftovers) add(file.size, createdAtOf(file.id));
    return backlog;
  }

  /** Measures the directory, and finds what others have left. */
  scanDirectory(): void {
    const { neighbours } = this;
    const wasRead = this.#attempt('could not be read', () => {
      prepareDirectory(this.directory);
      neighbours.scan();
    });
    this.#leftovers = wasRead ? this.#ours({ setAside: false }) : [];
    // Lack of permission does not pass, so no flush waits for such a file.
    this.#isFullySeen = wasRead && neighbours.unreadable.every(({ error }) => isDenied(error));
    for (const path of neighbours.newerFormat) {
      const problem = `${path} is in a newer format version, and is left alone`;
      const remedy = 'Upgrade otel-audit, or drain the spool with the version that wrote it.';
      this.#sayOnce('SPOOL_NEWER_FORMAT', problem, remedy);
    }
    for (const { path, error } of neighbours.unreadable) this.#cannotTake(path, error);
  }

  /** Shows that we are alive, and puts back any file that went missing. */
  checkAll(): void {
    for (const segment of this.segments) if (this.check(segment)) this.#deleteIfDone(segment);
  }

  /** Says whether the segment is in place, now if not before. */
  check(segment: Segment): boolean {
    return this.#attempt('has lost a file and could not write it again', () => {
      if (segment.file.touch()) segment.remeasure();
      else this.#recover(segment);
    });
  }

  /** About so many bytes of unread lines. What others left comes first, so that a busy writer cannot starve it. */
  read(bytes: number): Line[] {
    const lines: Line[] = [];
    const readFrom = (segment: Segment | undefined): void => {
      if (bytes > 0 && segment?.hasUnread)
        this.#attempt(UNREADABLE, () => (bytes -= segment.readInto(lines, bytes)));
    };
    for (const segment of this.segments) if (!segment.isOwn) readFrom(segment);
    for (const leftover of this.#leftovers.slice(0, FEW_FILES))
      if (bytes > 0) readFrom(this.#take(leftover));
    for (const segment of this.segments) if (segment.isOwn) readFrom(segment);
    return lines;
  }

  /** One unread line, from 0 to 1 of the way to the newest. Unless it is settled, `read` gives it too. */
  sample(position: number): Line | undefined {
    const unread = [...this.#leftovers, ...this.#waiting().filter((each) => each.hasUnread)];
    const index = Math.min(Math.floor(position * unread.length), unread.length - 1);
    const chosen = unread[index];
    const segment = chosen instanceof Segment ? chosen : chosen && this.#take(chosen);
    let line: Line | undefined;
    if (segment?.hasUnread)
      this.#attempt(UNREADABLE, () => (line = segment.sample(position * unread.length - index)));
    return line;
  }

  /** Takes each record that is set aside in turn. It must be settled, or set aside again. */
  *readSetAside(): Generator<Line> {
    // The longest untried comes first, or short-lived processes would all try the same few.
    for (const leftover of this.#ours({ setAside: true }).sort((a, b) => a.mtime - b.mtime)) {
      const segment = this.#take(leftover);
      if (!segment) continue;
      const lines: Line[] = [];
      this.#attempt(UNREADABLE, () => segment.readInto(lines, Infinity));
      segment.isIsolated = lines.length === 1;
      yield* lines;
    }
  }

  /** The lines need never be sent again. */
  settle(lines: readonly Line[]): void {
    for (const line of lines) line.isSettled = true;
    for (const segment of new Set(lines.map((line) => line.segment))) this.#advance(segment);
  }

  /** Moves a line to a file of its own, even in a full spool, so that its segment can go. Says whether it could. */
  isolate(line: Line): boolean {
    const from = line.segment;
    if (from.isIsolated && this.segments.has(from) && from.file.touch()) return true;
    return this.#attempt('could not move a refused record', () => {
      const header = headerLines(from.header);
      const content = [header, ...line.records().map((each) => Buffer.from(recordLine(each)))];
      const file = SegmentFile.create(this, content, this.#report);
      file.writer?.syncNow();
      file.close();
      if (file.writer?.syncFailed) {
        file.delete();
        throw new Error('The copy could not be synced');
      }
      const segment = new Segment(file, from.header, Buffer.byteLength(header), this.#report);
      segment.adopt(line);
      this.segments.add(segment);
      this.#advance(from);
    });
  }

  /** Takes a line out of the backlog. Returns its file, or `undefined` if it had to stay. */
  setAside(line: Line): string | undefined {
    if (!this.isolate(line)) return undefined;
    const { file } = line.segment;
    if (!this.#attempt('could not set a record aside', () => file.passTo(SET_ASIDE)))
      return undefined;
    file.close();
    this.segments.delete(line.segment);
    this.neighbours.bytes += file.size;
    return file.path;
  }

  /** Leaves the text beside the line's segment, for `status`. */
  noteRefusal({ segment }: Line, text: string): void {
    const note = JSON.stringify({ time: new Date(wallMillis()).toISOString(), text });
    try {
      if (this.segments.has(segment))
        writeFileSync(segment.file.pathOf('refusal'), `${note}\n`, { mode: 0o600 });
    } catch {
      // The refusal itself is reported.
    }
  }

  /** Marks what this process has written so far, and all that others have left. */
  mark(): { covers(line: Line): boolean; isSettled(): boolean } {
    const end = this.#waiting().reduce(
      (most, { base, file }) => Math.max(most, base + file.size),
      0,
    );
    const covers = (segment: Segment, start: number): boolean => segment.base + start < end;
    return {
      covers: (line) => covers(line.segment, line.start),
      isSettled: () =>
        this.#isFullySeen &&
        this.#leftovers.length === 0 &&
        !this.#waiting().some((segment) => covers(segment, segment.cursor)),
    };
  }

  /** Syncs what is left and hands it to whichever process comes next. */
  release(): void {
    this.checkAll();
    for (const { file } of this.segments) {
      file.writer?.syncNow();
      this.#attempt('could not release a file', () =>
        file.passTo(isSetAside(file.owner) ? SET_ASIDE : FREE),
      );
      file.close();
    }
    this.segments.clear();
  }

  #waiting(): Segment[] {
    return [...this.segments].filter(
      (each) => each.backlogBytes > 0 && !isSetAside(each.file.owner),
    );
  }

  #ours({ setAside }: { setAside: boolean }): Leftover[] {
    return this.neighbours.leftovers.filter(
      ({ file, header }) => isSetAside(file.owner) === setAside && this.#isOurs(header),
    );
  }

  /** After a failure, the next scan finds the file again. */
  #take(leftover: Leftover): Segment | undefined {
    this.#leftovers = this.#leftovers.filter((each) => each !== leftover);
    try {
      const holdOpen = this.segments.size < FEW_FILES / 4;
      const segment = takeOver(leftover, { owner: this.owner, holdOpen, report: this.#report });
      if (!segment) return undefined;
      this.segments.add(segment);
      this.neighbours.bytes -= leftover.file.size;
      return segment;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined; // Another process was quicker.
      this.#isFullySeen = false;
      this.#cannotTake(leftover.file.path, error);
      return undefined;
    }
  }

  #advance(segment: Segment): void {
    segment.advance();
    if (!this.segments.has(segment) || !this.check(segment) || this.#deleteIfDone(segment)) return;
    if (segment.cursor === segment.savedCursor) return;
    this.#attempt('could not note its progress, so a restart may repeat records', () => {
      segment.file.writeCursor(segment.cursor);
      segment.savedCursor = segment.cursor;
    });
  }

  /** Copies a file that was removed or taken over, through the descriptor that still holds it. */
  #recover(segment: Segment): void {
    const lost = segment.file;
    let remedy = 'Its records were written to a new file, so some may arrive twice.';
    if (lost.fd === undefined) {
      this.segments.delete(segment);
      remedy = 'If it was removed, its records are lost: look for gaps in audit.sequence.';
    } else {
      const { finalAt } = segment;
      segment.finalAt = 0; // If this fails, a record added to the lost file would die with the process.
      prepareDirectory(this.directory);
      const id = newSegmentId(createdAtOf(lost.id));
      segment.file = SegmentFile.create(lost, piecesOf(lost.fd, 0, lost.size), this.#report, id);
      lost.close();
      segment.finalAt = finalAt;
      segment.file.writeCursor((segment.savedCursor = segment.cursor));
    }
    const problem = `${lost.path} was removed, or taken over while this process stood still`;
    this.#report(new AuditError('SPOOL_DAMAGED', problem, remedy));
  }

  /** A segment goes only when its writer has finished with it and all of it is settled. Says whether it is gone. */
  #deleteIfDone(segment: Segment): boolean {
    if (segment.backlogBytes === 0 && segment.isFinal && this.segments.delete(segment))
      this.#attempt('could not delete a file that was delivered', () => segment.file.delete());
    return !this.segments.has(segment);
  }

  #attempt(failure: string, work: () => unknown): boolean {
    try {
      work();
      return true;
    } catch (error) {
      const problem = `The spool ${this.directory} ${failure}`;
      this.#report(new AuditError('SPOOL_FAILED', problem, CHECK_DISK, error));
      return false;
    }
  }

  #cannotTake(path: string, error: unknown): void {
    const remedy = 'Check its disk, and run every process that shares a spool as the same user.';
    this.#sayOnce('SPOOL_FAILED', `${path} cannot be taken over`, remedy, error);
  }
}

function isDenied(error: unknown): boolean {
  return codeOf(error) === 'EACCES' || codeOf(error) === 'EPERM';
}
