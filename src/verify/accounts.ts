import type { Skipped } from './find/files.js';
import type { Found, Place } from './find/found.js';
import type { Finding, Findings } from './findings.js';
import { excerpt } from './limits.js';
import type { FileSummary } from './report.js';

const MAX_QUOTED_STREAMS = 100;
const ONLY_WORDING =
  "the file gave no record, but this line has the wording of a record's token. The export may be in " +
  "a form that cannot be read, or from a store that needs the Collector's keep-original.yaml";

/** Accounts for all that one file gave. */
export class FileAccount {
  readonly summary: FileSummary;
  /** Quotations that cannot be checked and are no finding. Known after `close`. */
  quotations = 0;
  /** Whether all its records are in the middle of strings. Then that is how it holds them. */
  hasOnlyQuoted = true;
  readonly #findings: Findings;
  /** By the stream that they name. They are findings only if a quoted record there would count. */
  readonly #quotedFaults = new Map<string, { first: Finding; count: number }>();
  #lastUnreadableLine: number | undefined;
  #firstWordingLine: number | undefined;

  constructor(file: string, findings: Findings) {
    this.summary = { file, records: 0, otherFormats: 0, unfinished: 0 };
    this.#findings = findings;
  }

  add(found: Found, place: Place): void {
    if (found.kind === 'record') {
      this.summary.records++;
      if (!found.isQuoted) this.hasOnlyQuoted = false;
    } else if (found.kind === 'otherFormat') this.summary.otherFormats++;
    else if (found.kind === 'unfinished') this.summary.unfinished++;
    else if (found.kind === 'wording') this.#firstWordingLine ??= place.line;
    else if (found.isQuoted || place.line !== this.#lastUnreadableLine) {
      if (!found.isQuoted) this.#lastUnreadableLine = place.line;
      this.addFault(found, { type: 'unreadable', message: `the line ${found.why}`, ...place });
    }
  }

  addFault({ isQuoted, namedStream = '' }: Found, finding: Finding): void {
    if (!isQuoted) return this.#findings.add(finding);
    const stream = this.#quotedFaults.size < MAX_QUOTED_STREAMS ? excerpt(namedStream) : '';
    const faults = this.#quotedFaults.get(stream) ?? { first: finding, count: 0 };
    faults.count++;
    this.#quotedFaults.set(stream, faults);
  }

  /** After the last file. Returns why the file is listed as skipped, if it is. */
  close(isInExport: (stream: string) => boolean): Skipped | undefined {
    for (const [stream, { first, count }] of this.#quotedFaults) {
      if (this.hasOnlyQuoted || isInExport(stream)) this.#findings.add(first);
      else this.quotations += count;
    }
    const { file, records, otherFormats } = this.summary;
    if (records > 0 || this.#lastUnreadableLine || this.#quotedFaults.size > 0) return undefined;
    const line = this.#firstWordingLine;
    if (line) this.#findings.add({ type: 'unreadable', message: ONLY_WORDING, file, line });
    return line || otherFormats > 0 ? undefined : { file, reason: 'it holds no audit record' };
  }
}
