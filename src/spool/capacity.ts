import { statfsSync } from 'node:fs';
import { AuditError } from '../errors.js';
import { checkWritable } from '../io/directory.js';
import type { Spool } from './spool.js';

const WARN_AT = 0.8;
const WARN_AGAIN_BELOW = 0.7;
/** A full spool opens again only here, so that it does not flap on every small record. */
const REOPEN_AT = 0.9;
/** For a new segment, its cursor and a record. */
const LEAST_DISK_BYTES = 3 * 4096;
const REMEDY = 'Restore delivery, or raise maxBytes. "otel-audit status" shows what it holds.';

/** Keeps a spool under `maxBytes`, and warns on the way there. */
export class Capacity {
  readonly maxBytes: number;
  readonly #spool: Spool;
  #full = false;
  #warned = false;

  constructor(spool: Spool, maxBytes: number) {
    this.#spool = spool;
    this.maxBytes = maxBytes;
  }

  /** Whether a write that failed is worth trying again. */
  hasRoom(): boolean {
    const { directory, usedBytes } = this.#spool;
    try {
      const { bavail, bsize } = statfsSync(directory);
      if (usedBytes > this.maxBytes * REOPEN_AT || bavail * bsize < LEAST_DISK_BYTES) return false;
      checkWritable(directory);
      return true;
    } catch {
      return false; // The write that failed was reported with its cause.
    }
  }

  admits(bytes: number): boolean {
    const { usedBytes } = this.#spool;
    const staysFull = this.#full && usedBytes > this.maxBytes * REOPEN_AT;
    return !(this.#full = staysFull || usedBytes + bytes > this.maxBytes);
  }

  warnIfNearlyFull(): void {
    const { directory, usedBytes, report } = this.#spool;
    if (usedBytes < this.maxBytes * WARN_AGAIN_BELOW) this.#warned = false;
    if (this.#warned || usedBytes < this.maxBytes * WARN_AT) return;
    this.#warned = true;
    const problem = `The spool ${directory} is at 80% of maxBytes (${this.maxBytes})`;
    report(new AuditError('SPOOL_NEARLY_FULL', problem, REMEDY));
  }

  fullError(diskError?: unknown): AuditError {
    const full = diskError ? 'is on a full disk' : `has reached maxBytes (${this.maxBytes})`;
    const problem = `The spool ${this.#spool.directory} ${full}, so a record went to stderr instead`;
    const remedy = diskError ? 'Free some space.' : REMEDY;
    return new AuditError('SPOOL_FULL', problem, remedy, diskError);
  }
}
