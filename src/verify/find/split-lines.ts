import { dirname } from 'node:path';
import { isObject } from '../../options.js';
import { MAX_BYTES, Refusal, tooLong } from '../limits.js';
import type { Members, Place } from './found.js';
import { parseWhole } from './json.js';

/** One entry in a container's log. The runtime splits a long line over several. */
export interface Part {
  /** Parts of one line share it. */
  channel: string;
  time: unknown;
  bytes: Buffer;
  /** Not known of an entry that has neither a mark nor a line end. */
  isLast: boolean | undefined;
}

/** What containerd and CRI-O put before a line. `P` marks a part that the next one continues. */
const CRI_PREFIX = /^(?:\xef\xbb\xbf)?(\S+) (stdout|stderr) ([PF])(?: |\r?$)/;
/** A little under the 16 KiB at which Docker splits. */
const FULL_PART_BYTES = 16_000;
const MAX_HELD_BYTES = 4 * MAX_BYTES;
const BYTES_TO_HOLD_A_PART = 512;
const MAX_TRIES = 10;

export function criPartOf(line: Buffer): Part | undefined {
  const [prefix, time, channel = '', tag] = CRI_PREFIX.exec(line.toString('latin1', 0, 128)) ?? [];
  if (!prefix) return undefined;
  return { channel, time, bytes: line.subarray(prefix.length), isLast: tag === 'F' };
}

/** An entry of Docker, which ends a line's last part with a line end, or of Fluent Bit, which marks it. */
export function entryPartOf(entry: Members): Part | undefined {
  const { log, stream, time, kubernetes, _p: tag = entry.logtag } = entry;
  const isMarked = tag === 'P' || tag === 'F';
  if (typeof log !== 'string' || !(isMarked || typeof stream === 'string')) return undefined;
  const { pod_name: pod, container_name: container } = isObject(kubernetes) ? kubernetes : entry;
  return {
    channel: JSON.stringify([stream, pod, container]),
    time,
    bytes: Buffer.from(log),
    isLast: isMarked ? tag === 'F' : log.endsWith('\n') || undefined,
  };
}

interface Line extends Place {
  channel: string;
  millis: number;
  parts: Buffer[];
  length: number;
  /** It is the first in its file, so it may be the rest of a line in another. */
  isFirst: boolean;
  isEnded: boolean;
}

const textOf = (...lines: Line[]): string =>
  Buffer.concat(lines.flatMap(({ parts }) => parts)).toString();
const isJson = (text: string): boolean => isObject(parseWhole(text));
const standsAlone = (text: string): boolean => /^\s*[[{]\s*$/.test(text) || isJson(text);

/** Rejoins the lines that a container runtime has split, also over the end of a rotated file. */
export class SplitLines {
  /** The last line of each channel in the file that is being read. */
  readonly #current = new Map<string, Line | undefined>();
  /** Pieces at the start or the end of a file. */
  readonly #loose: Line[] = [];
  #heldBytes = 0;

  /** Returns the line if this part completes it. Every other part comes back from `rest`. */
  add({ channel, time, bytes, isLast }: Part, place: Place): Buffer | undefined {
    let line = this.#current.get(channel);
    const isFirst = !this.#current.has(channel);
    if (isFirst) this.#hold(channel.length);
    const millis = typeof time === 'string' ? Date.parse(time) || 0 : 0;
    line ??= { ...place, channel, millis, parts: [], length: 0, isFirst, isEnded: false };
    line.isEnded = isLast ?? seemsLast(bytes, line.parts.at(-1));
    line.parts.push(Buffer.from(bytes));
    line.length += bytes.length;
    if (line.length > MAX_BYTES) throw tooLong();
    this.#hold(bytes.length);
    this.#current.set(channel, line.isEnded ? undefined : line);
    if (!line.isEnded) return undefined;
    if (line.isFirst && !standsAlone(textOf(line))) return void this.#loose.push(line);
    this.#heldBytes -= line.length + line.parts.length * BYTES_TO_HOLD_A_PART;
    return Buffer.concat(line.parts);
  }

  endFile(): void {
    for (const line of this.#current.values()) if (line) this.#loose.push(line);
    this.#current.clear();
  }

  /** After the last file: the loose pieces, joined where one file's end fits another's start. */
  *rest(): Generator<{ bytes: Buffer; place: Place }> {
    const unused = new Set(this.#loose.sort((a, b) => a.millis - b.millis));
    const mayContinue = new Map<string, Line[]>();
    const starts: Line[] = [];
    for (const line of unused) {
      if (!line.isEnded && textOf(line).startsWith('{"')) starts.push(line);
      if (!line.isFirst || textOf(line).startsWith('{"Timestamp":')) continue;
      if (!mayContinue.get(line.channel)?.push(line)) mayContinue.set(line.channel, [line]);
    }
    for (const start of [...starts, ...unused]) {
      if (!unused.delete(start)) continue;
      const joined = [start];
      for (let last: Line | undefined = start; last && !last.isEnded;) {
        const others = (mayContinue.get(start.channel) ?? []).filter((line) => unused.has(line));
        last = nearest(others, last).find(
          (next) => !next.isEnded || isJson(textOf(...joined, next)),
        );
        if (last && unused.delete(last)) joined.push(last);
      }
      yield { bytes: Buffer.concat(joined.flatMap(({ parts }) => parts)), place: start };
    }
  }

  #hold(bytes: number): void {
    this.#heldBytes += bytes + BYTES_TO_HOLD_A_PART;
    if (this.#heldBytes > MAX_HELD_BYTES)
      throw new Refusal('is one of too many split lines that never end. Rejoin them first.');
  }
}

/** Some shippers strip every line end. Then only its content can tell a whole line from a part. */
function seemsLast(part: Buffer, previous: Buffer | undefined): boolean {
  if (previous && previous.length >= FULL_PART_BYTES) return false;
  const isPlainText = !previous && part.length < FULL_PART_BYTES && !part.includes('{"');
  return isPlainText || isJson(part.toString());
}

/** The few lines that are closest to one: in its folder, and then in time. */
function nearest(lines: Line[], { file, millis }: Line): Line[] {
  const isElsewhere = (line: Line): number => Number(dirname(line.file) !== dirname(file));
  const apart = (line: Line): number => Math.abs(line.millis - millis);
  return lines
    .sort((a, b) => isElsewhere(a) - isElsewhere(b) || apart(a) - apart(b))
    .slice(0, MAX_TRIES);
}
