import { AuditError, codeOf, once, type Report } from '../errors.js';
import { piecesOf } from '../io/open-file.js';
import { newOwner } from '../io/owner.js';
import { wallMillis } from '../io/wall-clock.js';
import { prepareDirectory } from './directory.js';
import { createdAtOf, FREE, isSetAside, newSegmentId, SET_ASIDE } from './file-names.js';
import { type Header, headerLines, recordLine } from './format.js';
import { cannotTake, type Leftover, Neighbours, takeOver } from './neighbours.js';
import { SegmentFile } from './segment-file.js';
import { type Line, Segment } from './segment.js';

/** The most files that are held open, and that one reading takes over. */
export const FEW_FILES = 64;
const CHECK_DISK = 'Check its disk and its permissions.';

type Source = Segment | Leftover;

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
  readonly segments = new Set<Segment>();
  readonly report: Report;
  neighbours = new Neighbours();
  /** What the directory holds: counted at each scan, and kept up with our own changes between. */
  usedBytes = 0;
  readonly #options: SpoolOptions;
  readonly #reportOnce: Report;
  /** Each is taken only when its turn comes, since there may be thousands. */
  #leftovers: Leftover[] = [];

  constructor(options: SpoolOptions) {
    this.#options = options;
    this.directory = options.directory;
    this.report = options.report;
    this.#reportOnce = once(options.report);
    try {
      this.#scan(); // So that the first record need not wait for the directory's size.
    } catch {
      // The first check reports it.
    }
  }

  /** What is still to be sent, without what is set aside. */
  get backlogBytes(): number {
    const left = this.#leftovers.reduce((sum, { file }) => sum + file.size, 0);
    return this.#waiting().reduce((sum, { backlogBytes }) => sum + backlogBytes, left);
  }

  /** When the oldest record of the backlog was written, or a little earlier. */
  get oldestMillis(): number {
    const left = this.#leftovers.slice(0, 1).map(({ file }) => createdAtOf(file.id));
    const held = this.#waiting().map((each) => this.#readFrom(each, (from) => from.oldestMillis));
    return Math.min(...left, ...held.map((millis) => millis ?? Infinity));
  }

  /** Shows that we are alive, puts back any file that went missing, and finds what others have left. */
  checkDisk(): void {
    for (const segment of this.segments) this.#tidy(segment);
    const wasRead = this.#attempt('could not be read', () => this.#scan());
    if (!wasRead) this.neighbours.isComplete = false;
    this.#leftovers = wasRead ? this.#ours({ setAside: false }) : [];
    for (const problem of this.neighbours.problems) this.#reportOnce(problem);
  }

  /** Writes the segment again if it went missing. Returns false if that or the check failed. */
  check(segment: Segment): boolean {
    return !!this.#attempt('has lost a file and could not write it again', () => {
      if (!segment.file.touch()) this.#recover(segment);
      else if (segment.file.measure()) {
        segment.rewind(0);
        segment.finalAt = 0;
        const remedy = 'What is left of it is sent again. Look for gaps in audit.sequence.';
        segment.reportDamage('was cut short from outside', remedy);
      }
      return true;
    });
  }

  /** About so many bytes of unread lines. */
  read(bytes: number): Line[] {
    const lines: Line[] = [];
    const add = (segment: Segment): void => {
      for (const line of segment.read()) if (lines.push(line) && (bytes -= line.size) <= 0) return;
    };
    for (const source of this.#unread(this.#leftovers.slice(0, FEW_FILES)))
      if (bytes > 0) this.#readFrom(source, add);
    return lines;
  }

  /** One unread line, from 0 to 1 of the way to the newest. Unless it is settled, `read` gives it too. */
  sample(position: number): Line | undefined {
    const unread = this.#unread(this.#leftovers);
    const at = position * unread.length;
    const index = Math.min(Math.floor(at), unread.length - 1);
    const source = unread[index];
    return source && this.#readFrom(source, (from) => from.sample(at - index));
  }

  /** Takes each record that is set aside in turn. It must be settled, or set aside again. */
  *readSetAside(): Generator<Line, undefined> {
    // The longest untried comes first, or short-lived processes would all try the same few.
    for (const leftover of this.#ours({ setAside: true }).sort((a, b) => a.mtime - b.mtime))
      yield* this.#readFrom(leftover, (segment) => [...segment.read()]) ?? [];
  }

  /** The lines need never be sent again. */
  settle(lines: readonly Line[]): void {
    const cursors = new Map(lines.map(({ segment }) => [segment, segment.cursor]));
    for (const line of lines) line.segment.settle(line);
    const failure = 'could not note its progress, so a restart may repeat records';
    for (const [segment, before] of cursors)
      if (this.#tidy(segment) && segment.cursor !== before)
        this.#attempt(failure, () => segment.file.writeCursor(segment.cursor));
  }

  /** Moves a line to a file of its own, even in a full spool, so that its segment can go. Returns the line to use from now on. */
  isolate(line: Line): Line {
    if (this.#isAlone(line)) return line;
    return this.#attempt('could not move a refused record', () => this.#move(line)) ?? line;
  }

  /** Takes a line that is isolated out of the backlog. Says whether it could. */
  setAside(line: Line): boolean {
    const { file } = line.segment;
    const pass = (): boolean => this.#isAlone(line) && file.passTo(SET_ASIDE);
    if (!this.#attempt('could not set a record aside', pass)) return false;
    file.close();
    return this.segments.delete(line.segment);
  }

  /** Leaves the text beside the line's segment, for `status`. */
  noteRefusal({ segment }: Line, text: string): void {
    const time = new Date(wallMillis()).toISOString();
    try {
      if (this.segments.has(segment)) segment.file.writeCompanion('refusal', { time, text });
    } catch {
      // The refusal itself is reported.
    }
  }

  /** Marks all that others have left, and all that this process has written so far. */
  mark(): { covers(line: Line): boolean; isSettled(): boolean } {
    const end = Math.max(0, ...this.#waiting().map(({ base, file }) => base + file.size));
    const isOwed = ({ base, cursor }: Segment): boolean => base + cursor < end;
    const isAllTaken = (): boolean => this.neighbours.isComplete && this.#leftovers.length === 0;
    return {
      covers: ({ segment, start }) => segment.base + start < end,
      isSettled: () => isAllTaken() && !this.#waiting().some(isOwed),
    };
  }

  /** Syncs what is left and hands it to whichever process comes next. */
  release(): void {
    for (const segment of this.segments) this.#tidy(segment);
    for (const { file } of this.segments) {
      file.writer?.syncNow();
      const owner = isSetAside(file.owner) ? SET_ASIDE : FREE;
      this.#attempt('could not release a file', () => file.passTo(owner));
      file.close();
    }
    this.segments.clear();
  }

  #scan(): Neighbours {
    prepareDirectory(this.directory);
    this.neighbours = this.neighbours.scan(this.directory, this.owner, this.#options.silenceMillis);
    this.usedBytes = this.neighbours.bytes;
    for (const { file } of this.segments) this.usedBytes += file.size;
    return this.neighbours;
  }

  #waiting(): Segment[] {
    return [...this.segments].filter((each) => each.backlogBytes && !isSetAside(each.file.owner));
  }

  #ours({ setAside }: { setAside: boolean }): Leftover[] {
    return this.neighbours.leftovers.filter(
      ({ file, header }) => isSetAside(file.owner) === setAside && this.#options.isOurs(header),
    );
  }

  /** What others left comes first, so that a busy writer cannot starve it. */
  #unread(leftovers: Leftover[]): Source[] {
    const unread = [...this.segments].filter(({ unreadBytes }) => unreadBytes > 0);
    const taken = unread.filter(({ base }) => base === -Infinity);
    return [...taken, ...leftovers, ...unread.filter(({ base }) => base > -Infinity)];
  }

  #readFrom<Result>(source: Source, read: (from: Segment) => Result): Result | undefined {
    const segment = source instanceof Segment ? source : this.#take(source);
    return segment && this.#attempt('has a file that could not be read', () => read(segment));
  }

  /** After a failure, the next scan finds the file again. */
  #take(leftover: Leftover): Segment | undefined {
    this.#leftovers = this.#leftovers.filter((each) => each !== leftover);
    try {
      const segment = takeOver(leftover, this, { holdOpen: this.segments.size < FEW_FILES / 4 });
      if (segment) this.segments.add(segment);
      return segment;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined; // Another process was quicker.
      this.neighbours.isComplete = false;
      this.#reportOnce(cannotTake(leftover.file.path, error));
      return undefined;
    }
  }

  #move(line: Line): Line | undefined {
    const { header, base } = line.segment;
    const head = Buffer.from(headerLines(header));
    const content = [head, ...line.records().map((each) => Buffer.from(recordLine(each)))];
    const file = SegmentFile.create(this, content, this.report);
    const segment = new Segment(file, header, head.length, this.report);
    const moved = this.#readFrom(segment, (copy) => copy.read().next().value);
    file.writer?.syncNow();
    file.close();
    if (!moved || file.writer?.syncFailed) return void file.delete(); // Either was reported.
    segment.base = base + line.start - head.length;
    this.segments.add(segment);
    this.usedBytes += file.size;
    this.settle([line]);
    return moved;
  }

  #isAlone({ segment, size }: Line): boolean {
    const isAll = segment.file.size === Buffer.byteLength(headerLines(segment.header)) + size;
    return isAll && segment.isFinal && this.segments.has(segment) && segment.file.touch();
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
      const id = newSegmentId(createdAtOf(lost.id));
      segment.file = SegmentFile.create(lost, piecesOf(lost.fd, 0, lost.size), this.report, id);
      lost.close();
      segment.finalAt = finalAt;
      segment.file.writeCursor(segment.cursor);
    }
    const problem = `${lost.path} was removed, or taken over while this process stood still`;
    this.report(new AuditError('SPOOL_DAMAGED', problem, remedy));
  }

  /** A segment goes only when its writer has finished with it and all of it is settled. Says whether it is in place. */
  #tidy(segment: Segment): boolean {
    if (!this.segments.has(segment) || !this.check(segment)) return false;
    if (segment.backlogBytes > 0 || !segment.isFinal) return this.segments.has(segment);
    if (this.segments.delete(segment)) this.usedBytes -= segment.file.size;
    this.#attempt('could not delete a file that was delivered', () => segment.file.delete());
    return false;
  }

  #attempt<Result>(failure: string, work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      const problem = `The spool ${this.directory} ${failure}`;
      this.report(new AuditError('SPOOL_FAILED', problem, CHECK_DISK, error));
      return undefined;
    }
  }
}
