import { codeOf, messageOf } from '../../errors.js';
import { OPEN_MAP } from '../../io/byte-codes.js';
import { Refusal } from '../limits.js';
import { type Chunks, contentOf, peek } from './bytes.js';
import { csvSeparatorOf, readRows } from './csv.js';
import { decoded, Documents, type Text } from './documents.js';
import { isUnfinishedArchive } from './files.js';
import { type Found, type Place, unreadable } from './found.js';
import { readLines } from './lines.js';
import { newScope, type Scope, searchLine, searchRow } from './search.js';
import { criPartOf, SplitLines } from './split-lines.js';

/** Of a file's start, by which CSV is told from lines. */
const SAMPLE_BYTES = 256 * 1024;
const NOT_UTF_8 = unreadable(
  'is not UTF-8, as after a Windows code page or an older PowerShell; export or save the file as UTF-8',
);

/** Step 1: finds the records in the input, and everything else of ours that is there. */
export class Finder {
  readonly #onFound: (found: Found, place: Place) => void;
  readonly #splitLines = new SplitLines();
  /** What is being read. */
  #place: Place = { file: '', line: 1 };

  constructor(onFound: (found: Found, place: Place) => void) {
    this.#onFound = onFound;
  }

  /** `file` is the name to report. */
  async read(path: string, file: string): Promise<void> {
    this.#place = { file, line: 1 };
    try {
      const [start, chunks] = await peek(
        await contentOf(path),
        isUnfinishedArchive(path) ? 1 : SAMPLE_BYTES,
      );
      const separator = csvSeparatorOf(path, start.subarray(0, SAMPLE_BYTES));
      await (separator ? this.#readCsv(chunks, separator) : this.#readLines(chunks));
    } catch (error) {
      if (!isUnfinishedArchive(path) || codeOf(error) !== 'Z_BUF_ERROR') throw this.#located(error);
    }
    this.#splitLines.endFile();
  }

  /** After the last file. */
  end(): void {
    try {
      for (const { bytes, place } of this.#splitLines.rest()) {
        this.#place = place;
        this.#search(decoded(bytes, place.line), newScope());
      }
    } catch (error) {
      throw this.#located(error);
    }
  }

  async #readLines(chunks: Chunks): Promise<void> {
    const scope = this.#newScope();
    const documents = new Documents((text) => this.#search(text, scope));
    try {
      await readLines(chunks, (given) => {
        const { file, line } = this.#place;
        const part = given[0] === OPEN_MAP ? undefined : criPartOf(given);
        const bytes = part ? this.#splitLines.add(part, this.#place) : given;
        if (bytes) documents.add(bytes, line);
        this.#place = { file, line: line + 1 };
      });
    } catch (error) {
      // The lines before the cut count, if the archive may be unfinished.
      if (codeOf(error) === 'Z_BUF_ERROR') documents.end();
      throw error;
    }
    documents.end();
  }

  async #readCsv(chunks: Chunks, separator: string): Promise<void> {
    try {
      await readRows(chunks, separator, this.#place, (cells) => {
        for (const found of searchRow(cells, this.#newScope())) this.#onFound(found, this.#place);
      });
    } catch (error) {
      if (codeOf(error) !== 'CSV_QUOTE_NOT_CLOSED') throw error;
      this.#onFound(
        unreadable('starts a row of CSV with a quoted cell that never ends'),
        this.#place,
      );
    }
  }

  #search({ text, line, isUtf8 }: Text, scope: Scope): void {
    const place = (this.#place = { file: this.#place.file, line });
    for (const found of searchLine(text, scope)) {
      const isSpoilt = !isUtf8 && found.kind === 'record';
      this.#onFound(isSpoilt ? { ...NOT_UTF_8, isQuoted: found.isQuoted } : found, place);
    }
  }

  #newScope(): Scope {
    return newScope((part) => this.#splitLines.add(part, this.#place));
  }

  #located(error: unknown): Error {
    const { file, line } = this.#place;
    const message = error instanceof Error ? error.message : messageOf(error);
    const where = error instanceof Refusal ? `line ${line} ` : '';
    return new Error(`${file}: ${where}${message}`, { cause: error });
  }
}
