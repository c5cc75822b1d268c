import { appendFileSync } from 'node:fs';
import type { Resource } from '@opentelemetry/resources';
import { AuditError, type Report } from '../errors.js';
import { monotonicMillis } from '../io/timers.js';
import { recordOf } from '../record/stored.js';
import { millisOf } from '../record/time.js';
import type { AuditRecord } from '../record/types.js';
import { createdAtOf } from './file-names.js';
import { type Header, parseLine, resourceOf } from './format.js';
import type { SegmentFile } from './segment-file.js';

const NOTHING = Buffer.alloc(0);

/** A line of a segment: one record, or after damage any number. Its bytes stay on disk. */
export class Line {
  readonly segment: Segment;
  readonly start: number;
  readonly size: number;
  readonly resource: Resource;
  readonly #rewinds: number;
  #kept: Buffer | undefined;

  constructor(segment: Segment, start: number, end: number) {
    this.segment = segment;
    this.start = start;
    this.size = end - start;
    this.resource = segment.resource;
    this.#rewinds = segment.rewinds;
  }

  /** Its segment was rewound, and gives what it holds again as new lines. */
  get isVoid(): boolean {
    return this.#rewinds !== this.segment.rewinds;
  }

  /** Valid until another line is read. Empty if they cannot be read, which makes the line void. */
  get bytes(): Buffer {
    try {
      return this.#kept ?? (this.isVoid ? NOTHING : this.segment.file.read(this.start, this.size));
    } catch {
      this.segment.rewind(this.segment.cursor); // Reported if the next reading fails too.
      return NOTHING;
    }
  }

  /** For when the file cannot be counted on to have its bytes. */
  keep(): void {
    this.#kept ??= Buffer.from(this.bytes);
  }

  records(): AuditRecord[] {
    const { records, damaged } = parseLine(this.bytes.toString());
    if (damaged) this.segment.keepDamaged(this);
    return records.map((stored) => recordOf(stored, this.resource));
  }
}

/** How far a segment has been read and settled. */
export class Segment {
  file: SegmentFile;
  readonly header: Header;
  readonly resource: Resource;
  /** Everything before this offset was accepted or moved to another file. */
  cursor: number;
  /** When the file can no longer grow: never while it is being written. */
  finalAt = 0;
  /** Where its offset 0 lies among all the bytes that this process wrote. What others left is before them all. */
  base = -Infinity;
  rewinds = 0;
  readonly #report: Report;
  #readOffset: number;
  /** The ends of the settled lines past the cursor, by their starts. */
  readonly #settled = new Map<number, number>();
  readonly #damagedStarts = new Set<number>();

  constructor(file: SegmentFile, header: Header, cursor: number, report: Report) {
    this.file = file;
    this.header = header;
    this.resource = resourceOf(header);
    this.#readOffset = this.cursor = cursor;
    this.#report = report;
  }

  get isFinal(): boolean {
    return monotonicMillis() >= this.finalAt;
  }

  get unreadBytes(): number {
    return this.file.size - this.#readOffset;
  }

  get backlogBytes(): number {
    return this.file.size - this.cursor;
  }

  /** When the record at the cursor was written, or a little earlier. */
  get oldestMillis(): number {
    const [line] = this.#unsettled(this.cursor);
    const [record] = parseLine(line?.bytes.toString() ?? '').records;
    return record ? millisOf(record.observed ?? record.time) : createdAtOf(this.file.id);
  }

  /** Each unread line in turn. */
  *read(): Generator<Line, undefined> {
    for (const line of this.#unsettled(this.#readOffset)) {
      this.#readOffset = line.start + line.size;
      yield line;
    }
  }

  /** A line from 0 to 1 of the way through what is unread. Unless it is settled, `read` gives it too. */
  sample(position: number): Line | undefined {
    const offset = this.#readOffset + position * this.unreadBytes;
    for (const line of this.#unsettled(this.#readOffset))
      if (line.start + line.size >= offset) return line;
    return undefined;
  }

  settle({ start, size, isVoid }: Line): void {
    if (isVoid) return;
    if (start === this.cursor) this.cursor += size;
    else this.#settled.set(start, start + size);
    for (let end; (end = this.#settled.get(this.cursor)); this.cursor = end)
      this.#settled.delete(this.cursor);
    this.#readOffset = Math.max(this.#readOffset, this.cursor);
  }

  rewind(offset: number): void {
    this.#readOffset = this.cursor = offset;
    this.#settled.clear();
    this.#damagedStarts.clear();
    this.rewinds++;
  }

  keepDamaged({ bytes, start }: Line): void {
    if (this.#damagedStarts.has(start)) return;
    this.#damagedStarts.add(start);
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

  *#unsettled(from: number): Generator<Line> {
    for (const { start, end, torn } of this.file.lines(from))
      if (!this.#settled.has(start) && (!torn || this.isFinal)) yield new Line(this, start, end);
  }
}
