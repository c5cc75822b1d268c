import { NEWLINE } from '../io/byte-codes.js';
import { readAt } from '../io/open-file.js';
import { type ParsedLine, parseLine } from './lines.js';

const CHUNK_BYTES = 64 * 1024;

export interface Line {
  start: number;
  /** Past the newline. */
  end: number;
  bytes: Buffer;
  /** False for a last line with no newline: torn, or still being written. */
  terminated: boolean;
}

/** The lines of an open file from `start` up to `end`. */
export function* linesOf(
  fd: number,
  start: number,
  end: number,
  allocate?: (length: number) => Buffer,
): Generator<Line> {
  for (let position = start, length = CHUNK_BYTES; position < end;) {
    const chunk = readAt(fd, position, Math.min(length, end - position), allocate);
    let from = 0;
    for (let to; (to = chunk.indexOf(NEWLINE, from) + 1) > 0; from = to) {
      yield {
        start: position + from,
        end: position + to,
        bytes: chunk.subarray(from, to),
        terminated: true,
      };
    }
    if (from === 0 && chunk.length < length) {
      yield { start: position, end, bytes: chunk, terminated: false };
      return;
    }
    length = from === 0 ? length * 4 : CHUNK_BYTES;
    position += from;
  }
}

/** The line that ends at `end`, looking no further back than `start`. */
export function lineBefore(fd: number, start: number, end: number): Pick<Line, 'start' | 'bytes'> {
  for (let length = 4096; ; length *= 4) {
    const from = Math.max(start, end - length);
    const chunk = readAt(fd, from, end - from);
    const lineStart = chunk.subarray(0, -1).lastIndexOf(NEWLINE) + 1;
    if (lineStart > 0 || from === start)
      return { start: from + lineStart, bytes: chunk.subarray(lineStart) };
  }
}

/** The first sound copy of a segment's header. */
export function readHeader(fd: number, end: number): ParsedLine['header'] {
  for (const line of linesOf(fd, 0, end)) {
    const { header, records } = parseLine(line.bytes.toString());
    if (header || records.length > 0) return header;
  }
  return undefined;
}
