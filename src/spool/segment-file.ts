import {
  close,
  fstatSync,
  ftruncateSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
} from 'node:fs';
import { join } from 'node:path';
import { codeOf, type Report } from '../errors.js';
import { AppendFile } from '../io/append-file.js';
import { isInPlace } from '../io/open-file.js';
import { writeCursor } from './cursor.js';
import { cursorName, newSegmentId, segmentName } from './file-names.js';

/** A segment's file. Its name says who owns it, so a rename takes it, and only one taker wins. */
export class SegmentFile {
  readonly directory: string;
  readonly id: string;
  /** Only in the process that created the file. */
  writer: AppendFile | undefined;
  size = 0;
  #owner: string;
  #readFd: number | undefined;

  constructor(directory: string, id: string, owner: string) {
    this.directory = directory;
    this.id = id;
    this.#owner = owner;
  }

  /** Leaves nothing behind if it throws. */
  static create(
    directory: string,
    owner: string,
    content: Iterable<string | Buffer>,
    report: Report,
    id = newSegmentId(),
  ): SegmentFile {
    const file = new SegmentFile(directory, id, owner);
    try {
      // The cursor comes first and goes last, so a segment without one has lost it.
      writeCursor(directory, id, 0);
      file.writer = new AppendFile(file.path, report, { exclusive: true });
      for (const piece of content) file.append(piece);
      return file;
    } catch (error) {
      file.delete();
      throw error;
    }
  }

  get path(): string {
    return join(this.directory, segmentName(this.id, this.#owner));
  }

  get isOpen(): boolean {
    return this.writer !== undefined || this.#readFd !== undefined;
  }

  /** Opened on first use, since a process may take over thousands of small segments. */
  get fd(): number {
    return this.writer?.fd ?? (this.#readFd ??= openSync(this.path, 'r'));
  }

  /** All or nothing. */
  append(data: string | Buffer): void {
    const writer = this.writer as AppendFile;
    try {
      this.size += writer.append(data);
    } catch (error) {
      try {
        ftruncateSync(writer.fd, this.size);
      } catch {
        // Whoever reads the torn line reports it.
      }
      throw error;
    }
  }

  /** Says whether the file was still there to be renamed. */
  passTo(owner: string): boolean {
    try {
      renameSync(this.path, join(this.directory, segmentName(this.id, owner)));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
    this.#owner = owner;
    return true;
  }

  /** Shows other processes that the owner is alive. Says whether the file is still in place. */
  touch(): boolean {
    try {
      const now = new Date();
      utimesSync(this.path, now, now);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      // Where times cannot be set, others may send the segment too, which loses nothing.
    }
    return !this.isOpen || isInPlace(this.fd, this.path);
  }

  sizeOnDisk(): number {
    return (this.isOpen ? fstatSync(this.fd) : statSync(this.path)).size;
  }

  delete(): void {
    try {
      rmSync(this.path, { force: true });
      rmSync(join(this.directory, cursorName(this.id)), { force: true });
    } finally {
      // Last, and off the event loop: it is the close that frees the blocks, which takes a while.
      void this.close();
    }
  }

  async close(): Promise<void> {
    if (this.#readFd !== undefined) close(this.#readFd, () => {});
    this.#readFd = undefined;
    await this.writer?.close();
  }
}
