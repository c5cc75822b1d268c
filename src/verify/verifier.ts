import { checkExpected, type Expected } from './check/expected.js';
import { StreamCheck } from './check/stream.js';
import { Streams } from './check/streams.js';
import { listFiles, type Skipped } from './find/files.js';
import { Finder } from './find/finder.js';
import type { ExportedRecord, Found, Members, Place } from './find/found.js';
import { type Finding, Findings, timeText } from './findings.js';
import { Hasher, type PublicKeys } from './hash/hasher.js';
import { excerpt } from './limits.js';
import { type FileSummary, type Report, REPORT_VERSION, type StreamSummary } from './report.js';

export interface VerifyOptions {
  keys: PublicKeys;
  window: boolean;
  /** The streams of earlier reports. */
  expected: readonly Expected[] | undefined;
}

/** What one file gave. */
interface Account extends FileSummary {
  /** Of its records, those in the middle of a string. */
  quoted: number;
  /** The line of its last `unreadable` finding. */
  unreadableAt?: number;
  /** Findings that stand only if the file has no record that is not quoted. */
  quotedFault?: Finding;
  wordingAt?: number;
}

const MAX_LISTED_ATTRIBUTES = 100;

/** The three steps: find the records (find/), hash them (hash/), and check the streams (check/). */
export class Verifier {
  /** Audit records read so far, duplicates included. */
  recordsRead = 0;
  readonly #options: VerifyOptions;
  readonly #hasher: Hasher;
  readonly #streams: Streams;
  readonly #findings = new Findings();
  readonly #accounts = new Map<string, Account>();
  readonly #notCovered = new Set<string>();

  constructor(options: VerifyOptions) {
    this.#options = options;
    this.#hasher = new Hasher(options.keys);
    this.#streams = new Streams(options.keys.keys());
  }

  async verify(paths: readonly string[]): Promise<Report> {
    const { files, skipped } = listFiles(paths);
    const finder = new Finder((found, place) => this.#take(found, place));
    for (const path of new Set(files)) {
      const file = path === '-' ? 'stdin' : path;
      if (!this.#accounts.has(file))
        this.#accounts.set(file, { file, records: 0, otherFormats: 0, unfinished: 0, quoted: 0 });
      await finder.read(path, file);
    }
    finder.end();
    return this.#report(skipped);
  }

  #take(found: Found, place: Place): void {
    const account = this.#accounts.get(place.file) as Account;
    if (found.kind === 'record')
      this.#takeRecord(found.record, found.isQuoted ?? false, place, account);
    else if (found.kind === 'otherFormat') account.otherFormats++;
    else if (found.kind === 'unfinished') account.unfinished++;
    else if (found.kind === 'wording') account.wordingAt ??= place.line;
    else {
      const finding = findingAt(place, 'unreadable', `the line ${found.why}`);
      if (found.isQuoted) account.quotedFault ??= finding;
      else if (account.unreadableAt !== place.line) this.#findings.add(finding);
      if (!found.isQuoted) account.unreadableAt = place.line;
    }
  }

  #takeRecord(record: ExportedRecord, isQuoted: boolean, place: Place, account: Account): void {
    const hashed = this.#hasher.hash(record);
    if (hashed) {
      this.#streams.add(
        hashed.stream,
        record.resource['service.name'],
        hashed.entry,
        place,
        isQuoted,
      );
      for (const name of hashed.added)
        if (this.#notCovered.size < MAX_LISTED_ATTRIBUTES)
          this.#notCovered.add(name.length > 200 ? excerpt(name) : name);
    } else {
      const { audit, 'audit.auditId': flatId } = record.attributes;
      const id = JSON.stringify((audit as Members | undefined)?.auditId ?? flatId);
      const message = `the record ${excerpt(id ?? 'without an id', 130)} has no audit.sequence, so nothing vouches for it`;
      const finding = findingAt(place, 'unsequenced', message);
      if (isQuoted) return void (account.quotedFault ??= finding);
      this.#findings.add(finding);
    }
    this.recordsRead++;
    account.records++;
    if (isQuoted) account.quoted++;
  }

  /** Whether all that a file gave was quoted. Then that is how it holds its records. */
  #hasOnlyQuoted(file: string): boolean {
    const { records, quoted } = this.#accounts.get(file) as Account;
    return records === quoted;
  }

  /** Closes a file's account. Says whether it held anything of ours. */
  #close(account: Account): boolean {
    const { file, records, otherFormats, unreadableAt, quotedFault, wordingAt } = account;
    if (quotedFault && this.#hasOnlyQuoted(file)) this.#findings.add(quotedFault);
    else if (records === 0 && unreadableAt === undefined && wordingAt !== undefined) {
      const message =
        "the file gave no record, but this line has the wording of a record's token. The export may be in " +
        "a form that cannot be read, or from a store that needs the Collector's keep-original.yaml";
      this.#findings.add(findingAt({ file, line: wordingAt }, 'unreadable', message));
    }
    return records + otherFormats > 0 || (unreadableAt ?? quotedFault ?? wordingAt) !== undefined;
  }

  #report(skipped: Skipped[]): Report {
    const files: FileSummary[] = [];
    for (const account of this.#accounts.values()) {
      const { file, records, otherFormats, unfinished } = account;
      if (this.#close(account)) files.push({ file, records, otherFormats, unfinished });
      else skipped.push({ file, reason: 'it holds no audit record' });
    }
    const quotations = this.#streams.settle((file) => this.#hasOnlyQuoted(file));
    const { streams, window, expected } = this.#checkStreams();
    const duplicates = sum(streams, 'duplicates');
    const times = streams.flatMap(({ firstTime, lastTime }) => [firstTime, lastTime]).sort();
    return {
      version: REPORT_VERSION,
      verified: this.#findings.total === 0,
      signaturesChecked: this.#options.keys.size > 0,
      records: this.recordsRead - duplicates - quotations,
      duplicates,
      otherFormats: sum(files, 'otherFormats'),
      unfinished: sum(files, 'unfinished'),
      quotations,
      files,
      skipped,
      services: distinct(streams.map(({ service }) => service)),
      keyIds: distinct(streams.flatMap(({ keyIds }) => keyIds)),
      firstTime: times[0],
      lastTime: times.at(-1),
      window,
      expected,
      streams,
      findingCounts: this.#findings.counts,
      findings: this.#findings.listed,
      notCovered: distinct(this.#notCovered),
    };
  }

  #checkStreams(): Pick<Report, 'streams' | 'window' | 'expected'> {
    const { keys, window, expected } = this.#options;
    const summaries = new Map<string, StreamSummary>();
    let [from, to] = [Infinity, -Infinity];
    for (const { id, service, rows } of this.#streams) {
      const check = new StreamCheck(id, service, { signed: keys.size > 0, window }, this.#findings);
      summaries.set(id, check.run(rows));
      for (const { millis } of check.signed.ends)
        [from, to] = [Math.min(from, millis), Math.max(to, millis)];
    }
    return {
      streams: [...summaries.values()],
      window: window && from <= to ? { from: timeText(from), to: timeText(to) } : undefined,
      expected:
        expected &&
        checkExpected(
          expected,
          {
            has: (id) => this.#streams.has(id),
            rowsAt: (id, number) => this.#streams.rowsAt(id, number),
            // A cut may fall between two records of one millisecond, so the ends are outside.
            spans: (time = '') => !window || (from < Date.parse(time) && Date.parse(time) < to),
          },
          (finding) => {
            this.#findings.add(finding);
            const summary = summaries.get(finding.stream ?? '');
            if (summary) summary.findings++;
          },
        ),
    };
  }
}

function findingAt({ file, line }: Place, type: Finding['type'], message: string): Finding {
  return { type, message, file, line };
}

function sum<Key extends string>(items: Record<Key, number>[], key: Key): number {
  return items.reduce((total, item) => total + item[key], 0);
}

const distinct = (texts: Iterable<string>): string[] => [...new Set(texts)].sort();
