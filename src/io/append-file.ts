import { close, closeSync, fdatasync, fdatasyncSync, openSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { AuditError, type Report } from '../errors.js';
import { syncDirectory, syncDirectoryNow } from './directory.js';
import { after, cancel, nextTurn, type Timer } from './timers.js';

const BACKGROUND_SYNC_MILLIS = 500;
/** Past this many, files are closed at once, or code that never yields would run out of descriptors. */
const MAX_CLOSING = 16;
let closing = 0;

/**
 * A private file that is written synchronously and synced in groups, off the event loop.
 * What is appended is synced within a second even if nobody asks.
 */
export class AppendFile {
  readonly path: string;
  /** Open for reading too. */
  readonly fd: number;
  readonly #report: Report;
  #dirty = false;
  #nameSynced = false;
  #closed = false;
  #closedAtOnce = false;
  #timer: Timer | undefined;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #syncFailure: AuditError | undefined;

  /** With `exclusive`, the file must not exist yet. A failed sync goes to `report` once. */
  constructor(path: string, report: Report, { exclusive = false } = {}) {
    this.path = path;
    this.fd = openSync(path, exclusive ? 'ax+' : 'a+', 0o600);
    this.#report = report;
  }

  /** After a failed sync the kernel may have dropped pages, so no later sync of this file counts. */
  get syncFailed(): boolean {
    return this.#syncFailure !== undefined;
  }

  /** Returns the bytes written. If it throws, the file may end with a part of `data`. */
  append(data: string | Buffer): number {
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    for (let written = 0; written < bytes.length;) written += writeSync(this.fd, bytes, written);
    this.#dirty = true;
    this.#timer ??= after(BACKGROUND_SYNC_MILLIS, () => {
      this.#timer = undefined;
      this.sync().catch(() => {}); // Reported where it failed.
    });
    return bytes.length;
  }

  /** Resolves when all that was appended before the call is on disk. Callers share a sync. */
  sync(): Promise<void> {
    if (this.#syncFailure) return Promise.reject(this.#syncFailure);
    if (!this.#dirty) return this.#queued ?? this.#running ?? Promise.resolve();
    return (this.#queued ??= this.#syncNextGroup());
  }

  /** Blocks. For the last moment of a process, when no callback will run any more. */
  syncNow(): void {
    if (this.#syncFailure || !(this.#dirty || this.#running)) return;
    try {
      fdatasyncSync(this.fd);
      if (!this.#nameSynced) syncDirectoryNow(dirname(this.path));
      this.#nameSynced = true;
      this.#dirty = false;
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Closes the file once it is synced. Never rejects: a failed sync has been reported. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    cancel(this.#timer);
    this.#closedAtOnce = ++closing > MAX_CLOSING && !this.#running;
    try {
      if (this.#closedAtOnce) {
        this.syncNow();
        closeSync(this.fd);
      } else await this.sync().finally(() => promisify(close)(this.fd));
    } catch (error) {
      if (!this.#syncFailure) this.#fail(error);
    } finally {
      closing--;
    }
  }

  async #syncNextGroup(): Promise<void> {
    await this.#running?.catch(() => {});
    // Lets the callers that the last sync released join this one.
    await nextTurn();
    this.#queued = undefined;
    if (this.#syncFailure) throw this.#syncFailure;
    if (this.#closedAtOnce) return;
    this.#dirty = false;
    this.#running = this.#syncToDisk();
    await this.#running;
  }

  async #syncToDisk(): Promise<void> {
    try {
      await promisify(fdatasync)(this.fd);
      if (!this.#nameSynced) await syncDirectory(dirname(this.path));
      this.#nameSynced = true;
    } catch (error) {
      throw this.#fail(error);
    } finally {
      this.#running = undefined;
    }
  }

  #fail(cause: unknown): AuditError {
    this.#syncFailure = syncFailed(this.path, cause);
    this.#report(this.#syncFailure);
    return this.#syncFailure;
  }
}

export function syncFailed(what: string, cause: unknown): AuditError {
  const problem = `${what} could not be synced, so its latest records may not survive a power loss`;
  return new AuditError('SYNC_FAILED', problem, 'Check the disk.', cause);
}
