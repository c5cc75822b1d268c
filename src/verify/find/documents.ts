import { isUtf8 } from 'node:buffer';
import { MAX_BYTES, MAX_LINES, tooLong, tooMany } from '../limits.js';
import { measure } from './json.js';

/** A line, or the lines of one document. */
export interface Text {
  text: string;
  line: number;
  isUtf8: boolean;
}

export const decoded = (bytes: Buffer, line: number): Text => ({
  text: bytes.toString(),
  line,
  isUtf8: isUtf8(bytes),
});

interface OpenDocument {
  texts: string[];
  lines: number[];
  length: number;
  brackets: number;
  isUtf8: boolean;
}

/**
 * Passes lines on, and joins those of one JSON document wherever its line breaks fall. Read line by
 * line, a record would be parted from the fields beside it, which a JSON reader shows with it.
 */
export class Documents {
  readonly #onText: (text: Text) => void;
  /** A line waits for the next, which shows whether it is continued. */
  #waiting: { bytes: Buffer; line: number } | undefined;
  #open: OpenDocument | undefined;

  constructor(onText: (text: Text) => void) {
    this.#onText = onText;
  }

  add(bytes: Buffer, line: number): void {
    const first = bytes.find((byte) => byte > 0x20);
    if (first === undefined) return;
    this.#release(String.fromCharCode(first));
    this.#waiting = { bytes, line };
  }

  end(): void {
    this.#release(undefined);
  }

  /** `next` is the first character of the next line. */
  #release(next: string | undefined): void {
    if (!this.#waiting) return;
    const given = decoded(this.#waiting.bytes, this.#waiting.line);
    const isContinued = next !== undefined && mayAdjoin(given.text.trimEnd().slice(-1), next);
    let { text } = given;
    if (this.#open) {
      const { end, open } = measure(text, this.#open.brackets);
      this.#append({ ...given, text: text.slice(0, end).trim() }, open);
      if (open === 0 || !isContinued) this.#close(this.#open);
      text = text.slice(end);
    }
    const brackets = isContinued ? bracketsLeftOpen(text) : 0;
    if (brackets > 0) this.#append({ ...given, text }, brackets);
    else if (text !== '') this.#onText({ ...given, text });
  }

  #append({ text, line, isUtf8: isValid }: Text, brackets: number): void {
    const open = (this.#open ??= { texts: [], lines: [], length: 0, brackets, isUtf8: true });
    open.texts.push(text);
    open.brackets = brackets;
    open.isUtf8 &&= isValid;
    if ((open.length += text.length) > MAX_BYTES) throw tooLong();
    if (open.lines.push(line) > MAX_LINES) throw tooMany('lines in one document', MAX_LINES);
  }

  #close({ texts, lines, brackets, isUtf8: isValid }: OpenDocument): void {
    this.#open = undefined;
    // What never closes was a cut line before other lines, unless it began as pretty-printers do.
    const isOne = brackets === 0 || texts[0]?.trimEnd().endsWith('{');
    for (const [at, text] of (isOne ? [texts.splice(0).join('\n')] : texts).entries())
      this.#onText({ text, line: lines[at] as number, isUtf8: isValid });
  }
}

/** Whether a line break between these characters could be inside a JSON document. */
function mayAdjoin(before: string, after: string): boolean {
  return before === '{' ? '"}'.includes(after) : /[[,:]/.test(before) || ',:]}'.includes(after);
}

/** Those of a map that starts on the line and does not end there. */
function bracketsLeftOpen(line: string): number {
  for (let rest = line, start; (start = rest.search(/[{"]/)) >= 0;) {
    const { end, open } = measure(rest.slice(start));
    if (open > 0) return rest[start] === '{' ? open : 0;
    rest = rest.slice(start + end);
  }
  return 0;
}
