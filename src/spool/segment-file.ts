import * as fs from 'node:fs';
import { join } from 'node:path';
import { codeOf, type Report } from '../errors.js';
import { AppendFile } from '../io/append-file.js';
import { NEWLINE } from '../io/byte-codes.js';
import { isInPlace, readAt } from '../io/open-file.js';
import { wallMillis } from '../io/wall-clock.js';
import { isObject } from '../options.js';
import { prepareDirectory } from './directory.js';
import { type Companion, newSegmentId } from './file-names.js';
import { type Header, NO_HEADER, parseLine } from './format.js';

const CHUNK_BYTES = 64 * 1024;

/** Holds what was read last, from any file. Fresh buffers would pile up between garbage collections. */
const MEMORY = Buffer.allocUnsafeSlow(CHUNK_BYTES);
let chunk: { file: SegmentFile; start: number; end: number } | undefined;

/** A segment's file. Its name says who owns it, so a rename takes it, and only one taker wins. */
export class SegmentFile {
  readonly directory: string;
  readonly id: string;
  owner: string;
  size = 0;
  /** Only in the process that created the file. */
  writer: AppendFile | undefined;
  /** While it is held open, a file that is removed can be written again. */
  fd: number | undefined;

  constructor(directory: string, id: string, owner: string) {
    this.directory = directory;
    this.id = id;
    this.owner = owner;
  }

  /** Leaves nothing behind if it throws. */
  static create(
    { directory, owner }: { directory: string; owner: string },
    content: Iterable<string | Buffer>,
    report: Report,
    id = newSegmentId(),
  ): SegmentFile {
    prepareDirectory(directory);
    const file = new SegmentFile(directory, id, owner);
    try {
      // The cursor comes first and goes last, so a segment without one has lost it.
      file.writeCursor(0);
      file.writer = new AppendFile(file.path, report, { exclusive: true });
      file.fd = file.writer.fd;
      for (const piece of content) file.append(piece);
      return file;
    } catch (error) {
      file.delete();
      throw error;
    }
  }

  get path(): string {
    return this.pathOf(`${this.owner}.jsonl`);
  }

  pathOf(suffix: Companion | `${string}.jsonl`): string {
    return join(this.directory, `${this.id}.${suffix}`);
  }

  /** All or nothing. */
  append(data: string | Buffer): void {
    const writer = this.writer as AppendFile;
    try {
      this.size += writer.append(data);
    } catch (error) {
      try {
        fs.ftruncateSync(writer.fd, this.size);
      } catch {
        // Whoever reads the torn line reports it.
      }
      throw error;
    }
  }

  /** The bytes are valid until the next read of any segment. */
  read(start: number, length: number): Buffer {
    if (chunk?.file !== this || start < chunk.start || start + length > chunk.end) {
      chunk = undefined;
      const fd = this.fd ?? fs.openSync(this.path, 'r');
      try {
        if (length > CHUNK_BYTES) return readAt(fd, start, length);
        const most = Math.max(length, Math.min(CHUNK_BYTES, this.size - start));
        chunk = { file: this, start, end: start + readAt(fd, start, most, MEMORY).length };
      } finally {
        if (fd !== this.fd) fs.closeSync(fd);
      }
    }
    return MEMORY.subarray(start - chunk.start, Math.min(start + length, chunk.end) - chunk.start);
  }

  /** Where each line from `start` on ends. The last is `torn` if it has no newline, or none yet. */
  *lines(start: number): Generator<{ start: number; end: number; torn: boolean }> {
    for (let position = start; position < this.size; position += CHUNK_BYTES) {
      const bytes = this.read(position, Math.min(CHUNK_BYTES, this.size - position));
      const ends: number[] = [];
      for (let at = 0; (at = bytes.indexOf(NEWLINE, at) + 1) > 0;) ends.push(position + at);
      for (const end of ends) {
        yield { start, end, torn: false };
        start = end;
      }
    }
    if (start < this.size) yield { start, end: this.size, torn: true };
  }

  /** The first sound copy. */
  readHeader(): Header {
    for (const { start, end } of this.lines(0)) {
      const { header, records } = parseLine(this.read(start, end - start).toString());
      if (header || records.length > 0) return header ?? NO_HEADER;
    }
    return NO_HEADER;
  }

  /** Nothing if it is lost, or holds no JSON object. */
  readCompanion(kind: Companion): Record<string, unknown> | undefined {
    try {
      const value: unknown = JSON.parse(fs.readFileSync(this.pathOf(kind), 'utf8'));
      return isObject(value) ? value : undefined;
    } catch {
      return undefined;
    }
  }

  /** How much was accepted, or `undefined` if the cursor is lost or makes no sense. */
  readCursor(): number | undefined {
    const { segment, offset } = this.readCompanion('cursor') ?? {};
    if (segment !== this.id || !Number.isSafeInteger(offset)) return undefined;
    const end = offset as number;
    return end === 0 || (end > 0 && this.read(end - 1, 1)[0] === NEWLINE) ? end : undefined;
  }

  /** Overwrites in place, so no reader finds it empty. A cursor keeps its length, for a full disk. */
  writeCompanion(kind: Companion, value: object): void {
    const text = `${JSON.stringify(value).padEnd(79)}\n`;
    const flag = (fs.constants.O_WRONLY | fs.constants.O_CREAT) as never;
    fs.writeFileSync(this.pathOf(kind), text, { flag, mode: 0o600 });
    fs.truncateSync(this.pathOf(kind), Buffer.byteLength(text));
  }

  writeCursor(offset: number): void {
    this.writeCompanion('cursor', { segment: this.id, offset });
  }

  /** Says whether the file was still there to be renamed. */
  passTo(owner: string): boolean {
    try {
      fs.renameSync(this.path, this.pathOf(`${owner}.jsonl`));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
    this.owner = owner;
    return true;
  }

  /** Shows other processes that the owner is alive. Says whether the file is still in place. */
  touch(): boolean {
    try {
      const seconds = wallMillis() / 1000;
      fs.utimesSync(this.path, seconds, seconds);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      // Where times cannot be set, others may send the segment too, which loses nothing.
    }
    return this.fd === undefined || isInPlace(this.fd, this.path);
  }

  /** Takes the size from the disk. Says whether the file has shrunk. */
  measure(): boolean {
    const before = this.size;
    this.size = (this.fd === undefined ? fs.statSync(this.path) : fs.fstatSync(this.fd)).size;
    if (this.size !== before) chunk = undefined;
    return this.size < before;
  }

  delete(): void {
    try {
      for (const path of [this.path, this.pathOf('refusal'), this.pathOf('cursor')])
        fs.rmSync(path, { force: true });
    } finally {
      // Last, and off the event loop: it is the close that frees the blocks, which takes a while.
      this.close();
    }
  }

  /** It can still be read afterwards, by its name. */
  close(): void {
    if (this.writer) void this.writer.close();
    else if (this.fd !== undefined) fs.close(this.fd, () => {});
    this.fd = undefined;
    chunk = undefined;
  }
}
