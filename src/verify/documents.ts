import { isAscii, isUtf8 } from 'node:buffer';
import { CLOSE_MAP, OPEN_MAP } from '../io/byte-codes.js';
import { parseJson } from '../io/json-text.js';
import { isObject } from '../options.js';
import { MAX_LINE_BYTES } from './input.js';
import { isRecordOrRequest } from './records.js';

/** What containerd puts before a line. `P` marks a part that the next line continues. */
const CRI_PREFIX = /^\S+ (stdout|stderr) ([PF]) /;
const RECORD_START = /(?=\{"resourceLogs":|\{"Timestamp":\d+,"SeverityText":)/;
const OPENS_DOCUMENT = /^[\s\ufeff[,]*\{\s*$/;
/** Text that was meant to be an audit record. A log line that quotes one has its quotes escaped. */
const LOOKS_LIKE_RECORD =
  /(?<!\\)"(?:Attributes"\s*:\s*\{\s*"audit"|resourceLogs"\s*:|sequence"\s*:\s*\{[^{}]*"stream")/;

export interface DocumentHandler {
  /** Offered what lies between a line's outer braces first. Says whether it has dealt with it. */
  shortCut(bytes: Buffer, start: number, end: number, line: number): boolean;
  document(value: unknown, text: string, line: number): void;
  unreadable(why: string, line: number): void;
}

/** Finds the JSON documents among one file's lines: bare, prefixed, wrapped or pretty-printed. */
export class DocumentReader {
  readonly #handler: DocumentHandler;
  /** The first parts of lines that a container runtime has split, by stream. */
  readonly #parts = new Map<string, Buffer[]>();
  /** A document that spans lines. */
  #open: { text: string; depth: number; line: number } | undefined;

  constructor(handler: DocumentHandler) {
    this.#handler = handler;
  }

  add(bytes: Buffer, line: number): void {
    const start = bytes[0] === OPEN_MAP ? 0 : bytes.indexOf(OPEN_MAP);
    const cri = start !== 0 && CRI_PREFIX.exec(bytes.toString('latin1', 0, 128));
    if (cri)
      return this.#addPart(cri[1] ?? '', bytes.subarray(cri[0].length), cri[2] === 'F', line);
    if (start >= 0 && !this.#open) {
      const end = bytes.lastIndexOf(CLOSE_MAP) + 1;
      if (this.#handler.shortCut(bytes, start, end, line)) return;
    }
    const ascii = isAscii(bytes);
    const text = bytes.toString(ascii ? 'latin1' : 'utf8');
    if (!ascii && (this.#open || LOOKS_LIKE_RECORD.test(text)) && !isUtf8(bytes)) {
      this.#open = undefined;
      return this.#handler.unreadable('is not UTF-8; export or save the file as UTF-8', line);
    }
    // An indented document cannot hold a line like this, so what seemed to open one did not.
    if (this.#open && /^\S.{0,200}?\{"|^\{"/.test(text)) this.#abandonOpen();
    if (this.#open || (text.length < 200 && OPENS_DOCUMENT.test(text))) this.#continue(text, line);
    else this.#parse(text, line);
  }

  end(line: number): void {
    for (const stream of this.#parts.keys()) this.#addPart(stream, Buffer.alloc(0), true, line);
    this.#abandonOpen();
  }

  #addPart(stream: string, part: Buffer, isLast: boolean, line: number): void {
    const parts = [...(this.#parts.get(stream) ?? []), Buffer.from(part)];
    if (parts.reduce((bytes, { length }) => bytes + length, 0) > MAX_LINE_BYTES)
      throw tooLong(line);
    if (!isLast) return void this.#parts.set(stream, parts);
    this.#parts.delete(stream);
    this.add(Buffer.concat(parts), line);
  }

  #continue(text: string, line: number): void {
    let from = 0;
    for (const { 0: token, index } of text.matchAll(/"(?:[^"\\]+|\\.)*"?|[{}]/g)) {
      if (token === '{' && !this.#open) [this.#open, from] = [{ text: '', depth: 0, line }, index];
      const open = this.#open;
      if (!open) continue;
      if (token === '{') open.depth++;
      if (token !== '}' || --open.depth > 0) continue;
      this.#open = undefined;
      this.#parse(open.text + text.slice(from, index + 1), open.line);
    }
    if (!this.#open) return;
    this.#open.text += text.slice(from).trim();
    if (this.#open.text.length > MAX_LINE_BYTES) throw tooLong(this.#open.line);
  }

  #abandonOpen(): void {
    const open = this.#open;
    this.#open = undefined;
    if (open) this.#parse(open.text, open.line);
  }

  /** From the first brace to the last, which leaves out prefixes, brackets and commas. */
  #parse(whole: string, line: number): void {
    const text = whole.slice(whole.indexOf('{'), whole.lastIndexOf('}') + 1);
    // A key can be spelt with escapes, too.
    if (!/"audit|\{"log":|\\u00[67]/.test(whole)) return;
    const value = parseJson(text) ?? parseJson(`[${text}]`);
    const pieces = value === undefined ? text.split(RECORD_START) : [];
    if (pieces.length > 1) {
      // A writer that was killed in the middle of a line goes on in the same line.
      // What it did not finish was not acknowledged, and if it never came again, it is missing.
      for (const piece of pieces) if (parseJson(piece)) this.#parse(piece, line);
    } else if (value === undefined) {
      if (LOOKS_LIKE_RECORD.test(whole))
        this.#handler.unreadable('holds an audit record but is not valid JSON', line);
    } else if (
      isObject(value) &&
      !isRecordOrRequest(value) &&
      typeof value.log === 'string' &&
      typeof value.stream === 'string'
    ) {
      // Docker's json-file log, where only the last part of a line ends in a newline.
      this.#addPart(value.stream, Buffer.from(value.log), value.log.endsWith('\n'), line);
    } else this.#handler.document(value, text, line);
  }
}

function tooLong(line: number): Error {
  return new Error(`the record at line ${line} is longer than 32 MiB. Export one record a line.`);
}
