import { getHeapStatistics } from 'node:v8';

// The limits on input, which docs/verify.md states. They are set for a heap of 256 MB.

/** Of a line, a document or a row. It is above the 20 MiB that a Collector takes in one request. */
export const MAX_BYTES = 32 * 1024 * 1024;
/** In OTLP, the deepest record that can be logged has a little over 400 levels. */
export const MAX_DEPTH = 500;
/** Brackets, commas and colons in a document, and in the documents within its strings. */
export const MAX_PUNCTUATION = 3_000_000;
/** Documents on a line, different keys in a document, fields of a wrapper, or cells of a row. */
export const MAX_ITEMS = 300_000;
/** Of one document. */
export const MAX_LINES = 2_000_000;
/** Documents within strings within documents. */
export const MAX_WRAPPING = 6;
/** How many times its size an archive may hold, once that is more than `MAX_BYTES`. */
export const MAX_EXPANSION = 400;

const heapBytes = getHeapStatistics().heap_size_limit;
export const MAX_STREAMS = Math.floor(heapBytes / 6000);
export const MAX_RECORDS = Math.floor(heapBytes / 60);

/** A line past a limit. It ends the run, since no verdict would cover it. The message follows "line 7". */
export class Refusal extends Error {}

export function tooLong(): Refusal {
  return new Refusal('is longer than 32 MiB. Export one record a line, or smaller pages.');
}

export function tooMany(what: string, most: number): Refusal {
  const limit = most.toLocaleString('en-US');
  return new Refusal(`has over ${limit} ${what}. Export one record a line, or smaller pages.`);
}

/** The start of some input, to be kept. It is copied, because a slice would keep all of it alive. */
export function excerpt(text: string, length = 200): string {
  return Buffer.from(text.slice(0, length)).toString();
}
