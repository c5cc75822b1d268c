import { appendFileSync } from 'node:fs';
import type { Resource } from '@opentelemetry/resources';
import { AuditError, type Report } from '../errors.js';
import { monotonicMillis } from '../io/timers.js';
import { wallMillis } from '../io/wall-clock.js';
import { millisOf } from '../record/time.js';
import type { AuditRecord } from '../record/types.js';
import { createdAtOf } from './file-names.js';
import { type Header, headerLines, parseLine, recordOf, resourceOf } from './format.js';
import type { SegmentFile } from './segment-file.js';

const NOTHING = Buffer.alloc(0);

/** A line of a segment: one record, or after damage any number. Its bytes stay on disk. */
export class Line {
  segment: Segment;
  start: number;
  size: number;
  isSettled = false;
  /** Its bytes, where the file cannot be counted on to have them. */
  kept: Buffer | undefined;
  #isReported = false;

  constructor(segment: Segment, start: number, size: number) {
    this.segment = segment;
    this.start = start;
    this.size = size;
  }

  get resource(): Resource {
    return this.segment.resource;
  }

  /** Valid until another line is read. Empty if they cannot be read: the line then comes again. */
  get bytes(): Buffer {
    try {
      return this.kept ?? this.segment.file.read(this.start, this.size);
    } catch {
      // Reported if the next reading fails too.
      this.segment.rewind(this.segment.cursor);
      return (this.kept = NOTHING);
    }
  }

  keep(): void {
    this.kept ??= Buffer.from(this.bytes);
  }

  records(): AuditRecord[] {
    const { bytes } = this;
    const { records, damaged } = parseLine(bytes.toString());
    if (damaged && !this.#isReported) this.segment.keepDamaged(bytes, this.start);
    this.#isReported = true;
    return records.map((stored) => recordOf(stored, this.resource));
  }
}

/** How far a segment has been read and settled. */
export class Segment {
  file: SegmentFile;
  readonly header: Header;
  readonly resource: Resource;
  /** When the file can no longer grow: never while it is being written. */
  finalAt = 0;
  /** Whether the file was made for one refused record. */
  isIsolated = false;
  /** Where its offset 0 lies among all the bytes that this process wrote. What others left is before them all. */
  base = -Infinity;
  /** When the oldest record that is not yet settled was written, or a little earlier. */
  oldestMillis: number;
  savedCursor: number;
  readonly #report: Report;
  #readOffset: number;
  /** Read, in the file's order, from the first that is not yet settled. */
  #pending: Line[] = [];
  /** Read out of turn, by their offset. */
  readonly #samples = new Map<number, Line>();

  constructor(file: SegmentFile, header: Header, cursor: number, report: Report) {
    this.file = file;
    this.header = header;
    this.resource = resourceOf(header);
    this.#readOffset = this.savedCursor = cursor;
    this.#report = report;
    this.oldestMillis = createdAtOf(file.id);
  }

  /** Everything before this offset was accepted or moved to another file. */
  get cursor(): number {
    return this.#pending[0]?.start ?? this.#readOffset;
  }

  get backlogBytes(): number {
    return this.file.size - this.cursor;
  }

  get isOwn(): boolean {
    return this.base > -Infinity;
  }

  get isFinal(): boolean {
    return monotonicMillis() >= this.finalAt;
  }

  get hasUnread(): boolean {
    return this.#readOffset < this.file.size;
  }

  append(line: Buffer): void {
    if (this.backlogBytes === 0) this.oldestMillis = wallMillis();
    this.file.append(line);
  }

  /** Adds about so many bytes of unread lines to `lines`. Returns the bytes that it has passed. */
  readInto(lines: Line[], bytes: number): number {
    const from = this.#readOffset;
    for (const { start, end, torn } of this.file.lines(from)) {
      if (start - from >= bytes || (torn && !this.isFinal)) break;
      this.#readOffset = end;
      if (this.#samples.get(start)?.isSettled) continue;
      const line = new Line(this, start, end - start);
      this.#pending.push(line);
      lines.push(line);
    }
    return this.#readOffset - from;
  }

  /** Steps over a header that is as it was written. One that is not reads as lines with no record. */
  skipHeader(): void {
    const header = Buffer.from(headerLines(this.header));
    if (this.#readOffset === 0 && new Line(this, 0, header.length).bytes.equals(header))
      this.#readOffset = header.length;
  }

  /** A sound line from 0 to 1 of the way through what is unread. Unless settled, it comes again. */
  sample(position: number): Line | undefined {
    const offset =
      this.#readOffset + Math.floor(position * (this.file.size - 1 - this.#readOffset));
    const [{ start, end, torn } = { start: 0, end: 0, torn: true }] = this.file.lines(
      this.file.startOfLine(offset),
    );
    if (torn || start < this.#readOffset || this.#samples.get(start)?.isSettled) return undefined;
    if (parseLine(this.file.read(start, end - start).toString()).damaged) return undefined;
    const line = new Line(this, start, end - start);
    this.#samples.set(start, line);
    return line;
  }

  /** Moves the cursor past the lines that are settled, or have gone to another segment. */
  advance(): void {
    const first = this.#pending.findIndex((line) => !line.isSettled && line.segment === this);
    const last = this.#pending.splice(0, first < 0 ? Infinity : first).at(-1);
    if (last?.segment !== this || this.backlogBytes === 0) return;
    const [record] = parseLine(last.bytes.toString()).records;
    if (record) this.oldestMillis = millisOf(record.observed ?? record.time);
  }

  /** Takes a line as its only one. */
  adopt(line: Line): void {
    const start = this.#readOffset;
    this.isIsolated = true;
    this.base = line.segment.base + line.start - start;
    this.oldestMillis = line.segment.oldestMillis;
    Object.assign(line, { segment: this, start, size: this.file.size - start, kept: undefined });
    this.#pending = [line];
    this.#readOffset = this.file.size;
  }

  /** Reads again from `offset`. What was handed out and is not in memory becomes empty. */
  rewind(offset: number): void {
    this.#pending = this.#pending.filter((line) => line.segment === this);
    for (const line of this.#pending)
      Object.assign(line, { start: offset, kept: line.kept ?? NOTHING });
    this.#readOffset = offset;
    this.#samples.clear();
  }

  /** Notices what a writer that woke up has added, and what something else has cut. */
  remeasure(): void {
    if (!this.file.measure()) return;
    this.rewind(0);
    this.finalAt = 0;
    const remedy = 'What is left of it is sent again. Look for gaps in audit.sequence.';
    this.reportDamage('was cut short from outside', remedy);
  }

  keepDamaged(bytes: Buffer, start: number): void {
    const path = this.file.pathOf('damaged');
    const problem = `has a ${bytes.includes('\n') ? 'corrupt' : 'torn'} line at byte ${start}`;
    const sent = 'All that is readable is sent.';
    try {
      appendFileSync(path, bytes, { mode: 0o600 });
      this.reportDamage(problem, `${sent} The line is kept in ${path}.`);
    } catch (error) {
      this.reportDamage(problem, `${sent} The line could not be kept.`, error);
    }
  }

  reportDamage(problem: string, remedy: string, cause?: unknown): void {
    this.#report(new AuditError('SPOOL_DAMAGED', `${this.file.path} ${problem}`, remedy, cause));
  }
}
