import type { Resource } from '@opentelemetry/resources';
import { isDiskFull } from '../io/directory.js';
import { wallMillis } from '../io/wall-clock.js';
import type { AuditRecord } from '../record/types.js';
import { Capacity } from './capacity.js';
import { FREE } from './file-names.js';
import { headerLines, headerOf, recordLine } from './format.js';
import { CHECK_MILLIS } from './neighbours.js';
import { SegmentFile } from './segment-file.js';
import { Segment } from './segment.js';
import { FEW_FILES, type Spool } from './spool.js';

const MAX_SEGMENT_BYTES = 16 * 1024 * 1024;
/** A delivered segment is kept this long for further records, and then leaves the disk. */
const IDLE_MILLIS = 5_000;

/** Appends records to this process's newest segment, within the spool's capacity. */
export class SpoolWriter {
  readonly capacity: Capacity;
  readonly #spool: Spool;
  readonly #destination: string | undefined;
  /** The newest segment. It takes records until it is final. */
  #latest: Segment | undefined;
  #resource: Resource | undefined;
  #toSync: Segment | undefined;
  #lastSync: { ofFile: Promise<void>; confirmed: Promise<void> } | undefined;
  #checkedAt = 0;
  #writtenAt = 0;
  #closed = false;

  constructor(spool: Spool, destination: string | undefined, maxBytes: number) {
    this.#spool = spool;
    this.#destination = destination;
    this.capacity = new Capacity(spool, maxBytes);
  }

  /** When this returns, the record is in a file that some process will send. Otherwise it throws. */
  append(record: AuditRecord): void {
    const line = recordLine(record);
    try {
      const segment = this.#append(line, record.resource);
      this.capacity.warnIfNearlyFull();
      // Set last, since `onError` may have logged a record of its own meanwhile.
      this.#toSync = segment;
    } catch (error) {
      // Finished, so that it can be deleted to make room once it is delivered.
      this.#finishLatest();
      throw isDiskFull(error) ? this.capacity.fullError(error) : error;
    }
  }

  /** Resolves when the last record is on disk, in a file that is still in the spool. */
  sync(): Promise<void> {
    const segment = this.#toSync as Segment;
    const { file } = segment;
    const ofFile = file.writer?.sync() ?? Promise.resolve();
    if (this.#lastSync?.ofFile !== ofFile) {
      const confirmed = ofFile.then(async () => {
        if (!this.#spool.segments.has(segment)) return;
        this.#confirmInPlace(segment);
        if (segment.file !== file) await segment.file.writer?.sync();
      });
      this.#lastSync = { ofFile, confirmed };
    }
    return this.#lastSync.confirmed;
  }

  /** To be called every second or so. */
  maintain(): void {
    const crowded = this.#spool.usedBytes > this.capacity.maxBytes / 2;
    const idle = Math.abs(wallMillis() - this.#writtenAt) > IDLE_MILLIS;
    if (this.#latest?.backlogBytes === 0 && (idle || crowded)) this.#finishLatest();
    this.capacity.warnIfNearlyFull();
  }

  /** Before the spool gives up its segments. Records can still be appended, for the next process. */
  close(): void {
    this.#closed = true;
    this.#finishLatest();
  }

  #append(line: Buffer, resource: Resource): Segment {
    const bytes = line.length;
    let segment = this.#latest;
    if (!segment || !this.#takes(segment, bytes, resource)) {
      line = Buffer.from(line); // `onError` may log before it is written, which would overwrite it.
      segment = this.#startSegment(bytes, resource);
    }
    try {
      segment.file.append(line);
      this.#spool.usedBytes += bytes;
      if (this.#closed) segment.file.writer?.syncNow();
    } finally {
      // Once closed, we own the file only during a write, so the next process can have it at once.
      if (this.#closed) segment.file.passTo(FREE);
    }
    // After the write, not before: the process may stand still between any two steps.
    this.#writtenAt = wallMillis();
    if (this.#closed || Math.abs(this.#writtenAt - this.#checkedAt) < CHECK_MILLIS) return segment;
    this.#checkedAt = this.#writtenAt;
    this.#confirmInPlace(segment);
    return segment;
  }

  #takes(segment: Segment, bytes: number, resource: Resource): boolean {
    return (
      segment.finalAt === Infinity &&
      this.#resource === resource &&
      segment.file.size < Math.min(this.capacity.maxBytes / 16, MAX_SEGMENT_BYTES) &&
      !segment.file.writer?.syncFailed &&
      this.capacity.admits(bytes) &&
      (!this.#closed || segment.file.passTo(this.#spool.owner))
    );
  }

  #startSegment(bytes: number, resource: Resource): Segment {
    const spool = this.#spool;
    const header = headerOf(resource, this.#destination);
    const text = headerLines(header);
    // A full spool is asked often, so it is measured again only now and then.
    const wasWriting = this.#latest?.finalAt === Infinity;
    this.#finishLatest();
    if (wasWriting || Math.abs(wallMillis() - this.#checkedAt) >= CHECK_MILLIS) this.#catchUp();
    if (!this.capacity.admits(bytes + Buffer.byteLength(text))) throw this.capacity.fullError();
    if (this.#closed || spool.segments.size >= FEW_FILES) this.#latest?.file.close();
    const file = SegmentFile.create(spool, [text], spool.report);
    spool.usedBytes += file.size;
    // `onError` may have logged, and so started a segment, during the scan.
    this.#finishLatest();
    const segment = new Segment(file, header, file.size, spool.report);
    segment.finalAt = Infinity;
    segment.base = this.#latest ? this.#latest.base + this.#latest.file.size : 0;
    if (!this.#closed) spool.segments.add(segment);
    this.#resource = resource;
    return (this.#latest = segment);
  }

  #finishLatest(): void {
    if (this.#latest) this.#latest.finalAt = 0;
  }

  /** Does the timer's work, for code that never yields, unless that would make a call slow. */
  #catchUp(): void {
    this.#checkedAt = wallMillis();
    const { neighbours, segments } = this.#spool;
    if (neighbours.fileCount + segments.size <= 4 * FEW_FILES) this.#spool.checkDisk();
  }

  #confirmInPlace(segment: Segment): void {
    if (!this.#spool.check(segment)) throw new Error(`${segment.file.path} is gone`);
  }
}
