import { AuditError, type Report } from '../errors.js';

const WARN_AT = 0.8;
const WARN_AGAIN_BELOW = 0.7;
/** A full spool opens again only here, so that it does not flap on every small record. */
const REOPEN_AT = 0.9;
const REMEDY = 'Restore delivery, or raise maxBytes. "otel-audit status" shows what it holds.';

/** Keeps a spool under `maxBytes`, and warns on the way there. */
export class Capacity {
  readonly maxBytes: number;
  usedBytes = 0;
  readonly #directory: string;
  readonly #report: Report;
  #full = false;
  #warned = false;

  constructor(directory: string, maxBytes: number, report: Report) {
    this.#directory = directory;
    this.maxBytes = maxBytes;
    this.#report = report;
  }

  get hasRoom(): boolean {
    return this.usedBytes <= this.maxBytes * REOPEN_AT;
  }

  admits(bytes: number): boolean {
    this.#full = this.usedBytes + bytes > this.maxBytes || (this.#full && !this.hasRoom);
    return !this.#full;
  }

  warnIfNearlyFull(): void {
    if (this.usedBytes < this.maxBytes * WARN_AGAIN_BELOW) this.#warned = false;
    if (this.#warned || this.usedBytes < this.maxBytes * WARN_AT) return;
    this.#warned = true;
    const problem = `The spool ${this.#directory} is at 80% of maxBytes (${this.maxBytes})`;
    this.#report(new AuditError('SPOOL_NEARLY_FULL', problem, REMEDY));
  }

  fullError(diskError?: unknown): AuditError {
    const full = diskError ? 'is on a full disk' : `has reached maxBytes (${this.maxBytes})`;
    const problem = `The spool ${this.#directory} ${full}, so a record went to stderr instead`;
    const remedy = diskError ? 'Free some space.' : REMEDY;
    return new AuditError('SPOOL_FULL', problem, remedy, diskError);
  }
}
