import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Resource } from '@opentelemetry/resources';
import { AuditError, type Report } from '../errors.js';
import { piecesOf } from '../io/open-file.js';
import { millisOf } from '../record/time.js';
import type { AuditRecord } from '../record/types.js';
import { type Batch, Pending, wireBytesBeyondLine } from './batch.js';
import type { ChunkPool } from './chunk-pool.js';
import { readCursor, writeCursor } from './cursor.js';
import { prepareDirectory } from './directory.js';
import { createdAtOf, damagedName, newSegmentId } from './file-names.js';
import { parseLine, recordOf, resourceOf, type StoredRecord } from './lines.js';
import { type Line, lineBefore, linesOf, readHeader } from './reading.js';
import { SegmentFile } from './segment-file.js';

/** How far a segment has been read and accepted. */
export class Segment {
  file: SegmentFile;
  /** When the file can no longer grow: never while it is being written. */
  finalAt: number;
  readonly #report: Report;
  #resource: Resource | undefined;
  #readOffset = 0;
  /** The size at which the file was found to end in half a line. */
  #tornAt: number | undefined;
  #unreadSince: number;
  #savedCursor = 0;
  /**
   * Read and not yet accepted, in the file's order. Not a Set: one that is kept and keeps changing
   * holds on to former members until a full garbage collection.
   */
  #pending: Pending[] = [];
  /** The offsets of records past `#readOffset` that were accepted out of turn. */
  readonly #acceptedEarly = new Set<number>();
  /** Where the last record that was read out of turn starts, and the file's size at the time. */
  #outOfTurn = { start: 0, size: 0 };
  readonly #scopes = new Map<string, StoredRecord['scope']>();

  /** Without `resource`, the file is another process's, and is opened when it is first read. */
  constructor(file: SegmentFile, finalAt: number, report: Report, resource?: Resource) {
    this.file = file;
    this.finalAt = finalAt;
    this.#report = report;
    this.#resource = resource;
    this.#unreadSince = createdAtOf(file.id);
    if (resource) this.#readOffset = file.size;
  }

  get resource(): Resource | undefined {
    return this.#resource;
  }

  /** Everything before this offset was accepted or set aside. */
  get cursor(): number {
    return this.#pending[0]?.offset ?? this.#readOffset;
  }

  get backlogBytes(): number {
    return this.file.size - this.cursor;
  }

  get isFinal(): boolean {
    return performance.now() >= this.finalAt;
  }

  get hasUnread(): boolean {
    return this.#readOffset < this.file.size && (this.#tornAt !== this.file.size || this.isFinal);
  }

  /** When the oldest record that is not yet accepted was written, or a little earlier. */
  get oldestMillis(): number {
    const first = this.#pending[0];
    return first ? millisOf(first.record.hrTimeObserved) : this.#unreadSince;
  }

  append(line: Buffer): void {
    if (this.#readOffset === this.file.size) this.#unreadSince = Date.now();
    this.file.append(line);
  }

  /** Adds unread records to the batch. Returns false once the batch is full. */
  readInto(batch: Batch, pool: ChunkPool): boolean {
    const resource = this.#resource ?? this.#open();
    const before = batch.records.length;
    let hasRoom = true;
    for (const line of linesOf(this.file.fd, this.#readOffset, this.file.size, pool.allocate)) {
      if (!line.terminated && !this.isFinal) {
        this.#tornAt = this.file.size;
        break;
      }
      if (this.#acceptedEarly.delete(line.start)) this.#readOffset = line.end;
      else if (!(hasRoom = this.#readLine(line, resource, batch))) break;
    }
    const last = batch.records.length > before && batch.records.at(-1);
    if (last) this.#unreadSince = millisOf(last.record.hrTimeObserved);
    return hasRoom;
  }

  /** Says whether the batch had room for it. */
  #readLine(line: Line, resource: Resource, batch: Batch): boolean {
    const add = (bytes: number, record: AuditRecord | (() => AuditRecord)): void => {
      const pending = new Pending(this, line.start, bytes, record);
      this.#pending.push(pending);
      batch.records.push(pending);
    };
    const encodedBytes = batch.encode(line.bytes, resource);
    if (encodedBytes > 0) {
      this.#readOffset = line.end;
      add(encodedBytes, this.#parser(line.bytes, resource));
      return true;
    }
    const parsed = parseLine(line.bytes.toString());
    const records = parsed.records.map((stored) => recordOf(this.#shareScope(stored), resource));
    let bytes = line.bytes.length;
    for (const record of records) bytes += wireBytesBeyondLine(record);
    if (records.length > 0 && !batch.reserve(bytes, resource)) return false;
    this.#readOffset = line.end;
    for (const record of records) add(bytes, record);
    if (parsed.damaged) this.#keepDamaged(line);
    return true;
  }

  /** For a line that is known to be one sound record. */
  #parser(line: Buffer, resource: Resource): () => AuditRecord {
    return () => recordOf(this.#shareScope(JSON.parse(line.toString())), resource);
  }

  /** The last unread record, or on each further call the one before, until the file grows. */
  readOutOfTurn(): Pending | undefined {
    const resource = this.#resource ?? this.#open();
    const { fd, size } = this.file;
    for (
      let end = this.#outOfTurn.size === size ? this.#outOfTurn.start : size;
      end > this.#readOffset;
    ) {
      const line = lineBefore(fd, this.#readOffset, end);
      this.#outOfTurn = { start: (end = line.start), size };
      const { records, damaged } = parseLine(line.bytes.toString());
      if (!records[0] || damaged || this.#acceptedEarly.has(line.start)) continue;
      return new Pending(this, line.start, line.bytes.length, recordOf(records[0], resource));
    }
    return undefined;
  }

  /** Afterwards no record that is still pending needs the bytes that it was read from. */
  parsePending(): void {
    for (const pending of this.#pending) void pending.record;
  }

  settle(records: readonly Pending[]): void {
    const settled = new Set(records);
    this.#pending = this.#pending.filter((pending) => !settled.delete(pending));
    for (const { offset } of settled) this.#acceptedEarly.add(offset);
  }

  saveCursor(): void {
    const { cursor } = this;
    if (cursor === this.#savedCursor) return;
    writeCursor(this.file.directory, this.file.id, cursor);
    this.#savedCursor = cursor;
  }

  /** Notices what a writer that woke up has added, and what something else has cut. */
  remeasure(): void {
    const size = this.file.sizeOnDisk();
    const shrank = size < this.file.size;
    this.file.size = size;
    if (!shrank) return;
    // No offset means anything any more.
    this.#readOffset = 0;
    this.#acceptedEarly.clear();
    for (const pending of this.#pending) pending.offset = 0;
    this.finalAt = 0;
    this.#reportDamage(
      'was cut short from outside',
      'What is left of it is sent again. Look for gaps in audit.sequence.',
    );
  }

  /** Copies a file that was removed or taken over, through the descriptor that still holds it. */
  restore(owner: string): void {
    const lost = this.file;
    const id = newSegmentId(createdAtOf(lost.id));
    const content = piecesOf(lost.fd, 0, lost.size);
    try {
      prepareDirectory(lost.directory);
      this.file = SegmentFile.create(lost.directory, owner, content, this.#report, id);
    } catch (error) {
      this.finalAt = 0; // A record added to the lost file would die with the process.
      throw error;
    }
    void lost.close();
    this.#savedCursor = 0;
    this.saveCursor();
  }

  #open(): Resource {
    const { directory, id, fd, size } = this.file;
    const header = readHeader(fd, size);
    const cursor = readCursor(directory, id, fd);
    this.#readOffset = this.#savedCursor = Math.min(cursor ?? 0, size);
    this.#resource = resourceOf(header);
    if (cursor === undefined) {
      this.#reportDamage('has lost its cursor', 'It is sent from the start, so expect duplicates.');
    }
    // An empty file is a writer that died before its first byte.
    if (!header && size > 0) {
      this.#reportDamage(
        'has no header',
        'Its records are sent with the service name "unknown_service".',
      );
    }
    return this.#resource;
  }

  /** The stock exporter groups records by the identity of their scope. */
  #shareScope(stored: StoredRecord): StoredRecord {
    const known = this.#scopes.get(stored.scope.name);
    if (known && known.version === stored.scope.version) stored.scope = known;
    else this.#scopes.set(stored.scope.name, stored.scope);
    return stored;
  }

  #keepDamaged(line: Line): void {
    const path = join(this.file.directory, damagedName(this.file.id));
    const problem = `has a ${line.terminated ? 'corrupt' : 'torn'} line at byte ${line.start}`;
    try {
      appendFileSync(path, line.bytes, { mode: 0o600 });
      this.#reportDamage(problem, `All that is readable is sent. The line is kept in ${path}.`);
    } catch (error) {
      this.#reportDamage(
        problem,
        'All that is readable is sent. The line could not be kept.',
        error,
      );
    }
  }

  #reportDamage(problem: string, remedy: string, cause?: unknown): void {
    this.#report(new AuditError('SPOOL_DAMAGED', `${this.file.path} ${problem}`, remedy, cause));
  }
}
