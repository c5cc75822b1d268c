import { MAX_BYTES, tooLong, tooMany } from '../limits.js';
import type { Chunks } from './bytes.js';
import { measure } from './json.js';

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

/** A line, or the lines of one indented document. */
export interface Text {
  text: string;
  line: number;
  isUtf8: boolean;
}

const OPENS_DOCUMENT = /^[\s\ufeff[\],]*\{\s*$/;
/** An indented document holds no line like these, so what seemed to open one did not. */
const OUTSIDE_DOCUMENT = /^\{"|^[^\s"].{0,200}?\{"|^\s*(?![\s"{}[\],\d-]|true|false|null|$)|^\[A/;
const MAX_LINES = 2_000_000;

/** Passes lines on, and puts together those of a pretty-printed document. */
export class IndentedDocuments {
  readonly #onText: (text: Text) => void;
  #open:
    | { lines: string[]; length: number; brackets: number; line: number; isUtf8: boolean }
    | undefined;

  constructor(onText: (text: Text) => void) {
    this.#onText = onText;
  }

  add(given: Text): void {
    const { text, line, isUtf8 } = given;
    if (this.#open && OUTSIDE_DOCUMENT.test(text)) this.end();
    const open = this.#open;
    if (!open) {
      if (text.length > 200 || !OPENS_DOCUMENT.test(text)) return this.#onText(given);
      this.#open = { lines: ['{'], length: 1, brackets: 1, line, isUtf8 };
      return;
    }
    const { end, open: brackets } = measure(text, open.brackets);
    const own = text.slice(0, end).trim();
    open.lines.push(own);
    open.brackets = brackets;
    open.isUtf8 &&= isUtf8;
    if ((open.length += own.length) > MAX_BYTES) throw tooLong();
    if (open.lines.length > MAX_LINES) throw tooMany('lines in one document', MAX_LINES);
    if (brackets > 0) return;
    this.end();
    this.add({ ...given, text: text.slice(end) });
  }

  end(): void {
    const open = this.#open;
    this.#open = undefined;
    if (open) this.#onText({ text: open.lines.join('\n'), line: open.line, isUtf8: open.isUtf8 });
  }
}
