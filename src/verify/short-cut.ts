import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { holds, spanOf, viewOf } from '../io/bytes.js';
import { firstObjectIn, hasRepeatedKeys } from '../io/json-text.js';
import { OTLP_RECORD } from './pattern.js';
import { type Match, PatternTree } from './pattern-tree.js';
import { type ExportedRecord, fromOtlpRecord, otlpEntries } from './records.js';
import { serviceOf, Shape } from './shape.js';
import type { Inspected } from './sighting.js';

const LINE_START = spanOf('{"Timestamp":');
const REQUEST_START = spanOf('{"resourceLogs":');
const NEXT_RECORD = spanOf(`,${OTLP_RECORD}`);

const MAX_LEARNT_BYTES = 16 * 1024;
/** Enough for about a thousand shapes. */
const MAX_TREE_BYTES = 4 * 1024 * 1024;
const MAX_LESSONS = 2000;
/**
 * Learning a shape costs as much as reading some tens of records, so only one miss in so many leads
 * to it. A prime, so that no regular pattern is always passed over.
 */
const MISSES_PER_LESSON = 47;

type Found = Inspected | ExportedRecord;

interface Source {
  bytes: Buffer;
  view: DataView;
}

/** Reads the two kinds of line that make up large exports through the shapes that it has seen. */
export class ShortCut {
  readonly #shapes = new PatternTree<Shape>();
  /** Takes the place of matched records in a request. No input can know it. */
  readonly #mark = randomUUID();
  #misses = 0;
  #lessons = 0;

  /** The records, hashed where a shape fits, or nothing if the general reader must take them. */
  read(bytes: Buffer, start: number, end: number): Found[] | undefined {
    const source = { bytes, view: viewOf(bytes) };
    const isLine = holds(source.view, start, end, LINE_START);
    if (!(isLine || holds(source.view, start, end, REQUEST_START)) || !isUtf8(bytes))
      return undefined;
    if (!isLine) return this.#readRequest(source, start, end);
    const match = this.#match(source, start, end);
    const record = match?.end === end && match.label.inspect(source.view, match.bounds);
    return record ? [record] : undefined;
  }

  #readRequest(source: Source, start: number, end: number): Found[] | undefined {
    const { envelope, runs } = this.#cutOutMatches(source, start, end);
    if (runs.length === 0) return undefined;
    try {
      const request = JSON.parse(envelope);
      if (Object.keys(request).length > 1 || hasRepeatedKeys(envelope, request)) return undefined;
      const entries = otlpEntries(request);
      // A match anywhere but in a list of records is for the general reader to make sense of.
      if (entries.filter(({ record }) => this.#mark in record).length < runs.length)
        return undefined;
      const records = entries.flatMap(({ record, resource }): (Found | undefined)[] => {
        const run = runs[record[this.#mark] as number];
        if (!run) return [fromOtlpRecord(record, resource)];
        const service = serviceOf(resource);
        return run.map(
          ({ label, bounds }) => service && label.inspect(source.view, bounds, service),
        );
      });
      return records.every((record) => record !== undefined) ? records : undefined;
    } catch {
      return undefined; // It meets the same fault, and says what it is.
    }
  }

  /** Puts a mark in place of each run of records that match, so that only the rest is parsed. */
  #cutOutMatches(
    source: Source,
    start: number,
    end: number,
  ): { envelope: string; runs: Match<Shape>[][] } {
    const { bytes, view } = source;
    const runs: Match<Shape>[][] = [];
    let [envelope, from] = ['', start];
    for (let at = start; (at = bytes.indexOf(OTLP_RECORD, at)) >= 0;) {
      const run: Match<Shape>[] = [];
      let next = at;
      for (let match; (match = this.#match(source, next, end));) {
        run.push(match);
        next = match.end + 1;
        if (!holds(view, match.end, end, NEXT_RECORD)) break;
      }
      if (run.length > 0) {
        envelope += `${bytes.toString('utf8', from, at)}{"${this.#mark}":${runs.push(run) - 1}}`;
        from = next - 1;
      }
      at = next + 1;
    }
    return { envelope: envelope + bytes.toString('utf8', from, end), runs };
  }

  #match({ bytes, view }: Source, start: number, end: number): Match<Shape> | undefined {
    const match = this.#shapes.match(view, start, end);
    if (!match && this.#misses++ % MISSES_PER_LESSON === 0)
      this.#learn(bytes.subarray(start, start + MAX_LEARNT_BYTES));
    return match;
  }

  #learn(bytes: Buffer): void {
    if (this.#shapes.bytes > MAX_TREE_BYTES || this.#lessons++ > MAX_LESSONS) return;
    try {
      // Copied, so that what is kept does not hold on to the text behind it.
      const sample = structuredClone(firstObjectIn(bytes.toString()));
      const shape = Shape.learn(sample);
      if (shape) this.#shapes.add(shape.pattern, shape);
    } catch {
      // Not a sound record, which the general reader will say.
    }
  }
}
