import { MAX_BYTES, tooLong } from '../limits.js';
import type { Chunks } from './bytes.js';

const [NEWLINE, RETURN] = [0x0a, 0x0d];

/** Calls `onLine` with each line, whatever the line ends. */
export async function readLines(chunks: Chunks, onLine: (line: Buffer) => void): Promise<void> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let separator: number | undefined;
  for await (const chunk of chunks) {
    // A file in which the first line end is a lone CR has those throughout.
    if (chunk.includes(NEWLINE)) separator ??= NEWLINE;
    else if (chunk.subarray(0, -1).includes(RETURN)) separator ??= RETURN;
    let from = 0;
    for (let to; (to = chunk.indexOf(separator ?? NEWLINE, from)) >= 0; from = to + 1) {
      const end = chunk.subarray(from, to);
      onLine(held.length > 0 ? Buffer.concat([...held, end]) : end);
      if (held.length > 0) [held, heldBytes] = [[], 0];
    }
    held.push(chunk.subarray(from));
    if ((heldBytes += chunk.length - from) > MAX_BYTES) throw tooLong();
  }
  if (heldBytes > 0) onLine(Buffer.concat(held));
}
