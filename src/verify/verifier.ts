import { FileAccount } from './accounts.js';
import { checkExpected, type Expected } from './check/expected.js';
import { checkStream } from './check/stream.js';
import { Streams } from './check/streams.js';
import { listFiles, type Skipped } from './find/files.js';
import { Finder } from './find/finder.js';
import type { ExportedRecord, Found, Members, Place } from './find/found.js';
import { Findings, timeText } from './findings.js';
import { Hasher, type PublicKeys } from './hash/hasher.js';
import { excerpt } from './limits.js';
import { type FileSummary, type Report, REPORT_VERSION, type StreamSummary } from './report.js';

export interface VerifyOptions {
  keys: PublicKeys;
  window: boolean;
  /** The streams of earlier reports. */
  expected: readonly Expected[] | undefined;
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
  readonly #accounts = new Map<string, FileAccount>();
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
      // A file that gives nothing has an account too.
      this.#accountOf(file);
      await finder.read(path, file);
    }
    finder.end();
    return this.#report(skipped);
  }

  #take(found: Found, place: Place): void {
    const account = this.#accountOf(place.file);
    if (found.kind !== 'record') return account.add(found, place);
    const { record, isQuoted = false } = found;
    const hashed = this.#hasher.hash(record);
    if (hashed) {
      const { stream, entry, added } = hashed;
      this.#streams.add(stream, record.resource['service.name'], entry, place, isQuoted);
      for (const name of added)
        if (this.#notCovered.size < MAX_LISTED_ATTRIBUTES)
          this.#notCovered.add(name.length > 200 ? excerpt(name) : name);
    } else {
      account.addFault(found, { type: 'unsequenced', message: whyUnsequenced(record), ...place });
      if (isQuoted) return;
    }
    account.add(found, place);
    this.recordsRead++;
  }

  #accountOf(file: string): FileAccount {
    let account = this.#accounts.get(file);
    if (!account) this.#accounts.set(file, (account = new FileAccount(file, this.#findings)));
    return account;
  }

  #report(skipped: Skipped[]): Report {
    const quotedRecords = this.#streams.settle((file) => this.#accountOf(file).hasOnlyQuoted);
    const accounts = [...this.#accounts.values()];
    const files: FileSummary[] = [];
    for (const account of accounts) {
      const asSkipped = account.close((stream) => this.#streams.has(stream));
      if (asSkipped) skipped.push(asSkipped);
      else files.push(account.summary);
    }
    const { streams, window, expected } = this.#checkStreams();
    const duplicates = sum(streams, 'duplicates');
    const times = streams.flatMap(({ firstTime, lastTime }) => [firstTime, lastTime]).sort();
    return {
      version: REPORT_VERSION,
      verified: this.#findings.total === 0,
      signaturesChecked: this.#options.keys.size > 0,
      records: this.recordsRead - duplicates - quotedRecords,
      duplicates,
      otherFormats: sum(files, 'otherFormats'),
      unfinished: sum(files, 'unfinished'),
      quotations: quotedRecords + sum(accounts, 'quotations'),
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
    const { keys, window: isWindow, expected: earlier } = this.#options;
    const rules = { isSigned: keys.size > 0, isWindow };
    const streams: StreamSummary[] = [];
    let [from, to] = [Infinity, -Infinity];
    for (const stream of this.#streams) {
      const { summary, checkpoints } = checkStream(stream, rules, this.#findings);
      streams.push(summary);
      for (const { millis } of checkpoints)
        [from, to] = [Math.min(from, millis), Math.max(to, millis)];
    }
    // A cut may fall between two records of one millisecond, so the ends are outside.
    const mustHold = (time = ''): boolean =>
      !isWindow || (from < Date.parse(time) && Date.parse(time) < to);
    const expected = earlier && checkExpected(earlier, this.#streams, mustHold, this.#findings);
    for (const each of streams) each.findings = this.#findings.countsByStream.get(each.stream) ?? 0;
    const window = isWindow && from <= to ? { from: timeText(from), to: timeText(to) } : undefined;
    return { streams, window, expected };
  }
}

function whyUnsequenced({ attributes }: ExportedRecord): string {
  const id = (attributes.audit as Members | undefined)?.auditId ?? attributes['audit.auditId'];
  const name = excerpt(JSON.stringify(id) ?? 'without an id', 130);
  return `the record ${name} has no audit.sequence, so nothing vouches for it`;
}

function sum<Key extends string>(items: Record<Key, number>[], key: Key): number {
  return items.reduce((total, item) => total + item[key], 0);
}

const distinct = (texts: Iterable<string>): string[] => [...new Set(texts)].sort();
