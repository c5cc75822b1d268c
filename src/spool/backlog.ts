import { AuditError, type Report } from '../errors.js';
import type { ByteWriter } from '../io/bytes.js';
import { Batch, type Pending } from './batch.js';
import { ChunkPool } from './chunk-pool.js';
import { prepareDirectory } from './directory.js';
import { createdAtOf, FREE, SET_ASIDE } from './file-names.js';
import { headerLines, recordLine } from './lines.js';
import { newOwner } from '../io/owner.js';
import { SegmentFile } from './segment-file.js';
import { Segment } from './segment.js';
import { SILENCE_MILLIS, Survey } from './survey.js';

/** A writer confirms that its file is still its own after any write this long after the last time. */
export const CHECK_MILLIS = 500;
/** So a segment taken from a silent writer has stopped growing well before this. */
const WAKE_GRACE_MILLIS = 4 * CHECK_MILLIS;

/** The segments that this process must send: those it wrote, and those it took over. */
export class Backlog {
  readonly directory: string;
  readonly owner = newOwner();
  /** Bytes in the directory that are not this process's, as of the last survey. */
  otherBytes = 0;
  heldByOthers = 0;
  readonly #report: Report;
  readonly #survey: Survey;
  readonly #pool = new ChunkPool();
  /** Oldest first, so that a busy writer does not starve what it has taken over. */
  #segments = new Set<Segment>();

  constructor(directory: string, report: Report, silenceMillis = SILENCE_MILLIS) {
    this.directory = directory;
    this.#report = report;
    this.#survey = new Survey(directory, this.owner, report, silenceMillis);
  }

  get ownBytes(): number {
    return [...this.#segments].reduce((sum, segment) => sum + segment.file.size, 0);
  }

  get backlogBytes(): number {
    return [...this.#segments].reduce((sum, segment) => sum + segment.backlogBytes, 0);
  }

  get oldestMillis(): number | undefined {
    const waiting = [...this.#segments].filter((segment) => segment.backlogBytes > 0);
    return waiting.length > 0
      ? waiting.reduce((oldest, each) => Math.min(oldest, each.oldestMillis), Infinity)
      : undefined;
  }

  get isEmpty(): boolean {
    return this.#segments.size === 0;
  }

  add(segment: Segment): void {
    this.#segments.add(segment);
  }

  has(segment: Segment): boolean {
    return this.#segments.has(segment);
  }

  /** Measures the directory and, with `take`, takes over what others have left. */
  survey({ take }: { take: boolean }): void {
    this.#attempt('could not be read', () => {
      prepareDirectory(this.directory);
      const { taken, otherBytes, heldByOthers } = this.#survey.run({ take });
      this.otherBytes = otherBytes;
      this.heldByOthers = heldByOthers;
      for (const { file, writerMayWake } of taken) {
        const finalAt = writerMayWake ? performance.now() + WAKE_GRACE_MILLIS : 0;
        this.add(new Segment(file, finalAt, this.#report));
      }
      if (taken.length === 0) return;
      const age = (segment: Segment): number => createdAtOf(segment.file.id);
      this.#segments = new Set([...this.#segments].sort((a, b) => age(a) - age(b)));
    });
  }

  /** Shows that we are alive, and puts back any file that went missing. */
  checkAll(): void {
    for (const segment of this.#segments) this.check(segment);
    this.#sweep();
  }

  /** Says whether the segment is in place, now if not before. */
  check(segment: Segment): boolean {
    return this.#attempt('has lost a file and could not write it again', () => {
      if (segment.file.touch()) segment.remeasure();
      else this.#recover(segment);
    });
  }

  /** The oldest unread records, as many as fit one request. */
  read(bodyBuffer: ByteWriter | undefined): Batch {
    for (const segment of this.#segments) segment.parsePending();
    this.#pool.reset();
    const batch = new Batch(bodyBuffer);
    let hasRoom = true;
    for (const segment of this.#segments) {
      if (!hasRoom) break;
      if (!segment.hasUnread) continue;
      this.#attempt(
        'has a file that could not be read',
        () => (hasRoom = segment.readInto(batch, this.#pool)),
      );
    }
    // Segments that held only damage, or nothing new, are done without any request.
    if (batch.records.length === 0) this.#sweep();
    return batch;
  }

  /** One of the newest unread records. Unless it is accepted, it is read again in its turn. */
  readNewest(): Pending | undefined {
    let newest: Pending | undefined;
    for (const segment of [...this.#segments].reverse()) {
      if (segment.hasUnread)
        this.#attempt(
          'has a file that could not be read',
          () => (newest = segment.readOutOfTurn()),
        );
      if (newest) break;
    }
    return newest;
  }

  accept(records: readonly Pending[]): void {
    const segments = new Set(records.map(({ segment }) => segment));
    for (const segment of segments)
      segment.settle(records.filter((pending) => pending.segment === segment));
    this.#sweep();
    for (const segment of segments) {
      if (!this.has(segment) || !this.check(segment)) continue;
      this.#attempt('could not note its progress, so a restart may repeat records', () =>
        segment.saveCursor(),
      );
    }
  }

  /** Moves a record to a file of its own. Returns its path, or `undefined` if the record stays. */
  setAside(pending: Pending): string | undefined {
    let path: string | undefined;
    this.#attempt('could not set a record aside', () => {
      const content = [headerLines(pending.record.resource), recordLine(pending.record)];
      const file = SegmentFile.create(this.directory, SET_ASIDE, content, this.#report);
      file.writer?.syncNow();
      void file.close();
      if (file.writer?.syncFailed) return file.delete();
      path = file.path;
      this.otherBytes += file.size;
      this.accept([pending]);
    });
    return path;
  }

  /** Where each segment ends now. */
  ends(): Map<Segment, number> {
    return new Map([...this.#segments].map((segment) => [segment, segment.file.size]));
  }

  /** Syncs what is left and hands it to whichever process comes next. */
  release(): void {
    this.checkAll();
    for (const segment of this.#segments) {
      segment.file.writer?.syncNow();
      this.#attempt('could not release a file', () => segment.file.passTo(FREE));
      void segment.file.close();
    }
    this.#segments.clear();
  }

  #recover(segment: Segment): void {
    const { path, isOpen } = segment.file;
    let remedy = 'Its records were written to a new file, so some may arrive twice.';
    if (isOpen) {
      segment.restore(this.owner);
    } else {
      this.#segments.delete(segment);
      segment.file.size = 0; // Nothing of it is left for a flush to wait for.
      remedy = 'If it was removed, its records are lost: look for gaps in audit.sequence.';
    }
    const problem = `${path} was removed, or taken over while this process stood still`;
    this.#report(new AuditError('SPOOL_DAMAGED', problem, remedy));
  }

  /** A segment goes only when its writer has finished with it and all of it was accepted. */
  #sweep(): void {
    for (const segment of this.#segments) {
      if (segment.backlogBytes > 0 || !segment.isFinal) continue;
      this.#attempt('could not delete a file that was delivered', () => {
        if (segment.file.isOpen) segment.remeasure();
        if (segment.backlogBytes > 0) return;
        this.#segments.delete(segment);
        segment.file.delete();
      });
    }
  }

  #attempt(failure: string, work: () => unknown): boolean {
    try {
      work();
      return true;
    } catch (error) {
      const remedy = 'Check its disk and its permissions.';
      this.#report(
        new AuditError('SPOOL_FAILED', `The spool ${this.directory} ${failure}`, remedy, error),
      );
      return false;
    }
  }
}
