import { holds, type Span } from './bytes.js';
import { NO_MATCH } from './json-scalars.js';

/** Steps through JSON in bytes. After a step that fails, so does every later one. */
export class JsonScanner {
  readonly view: DataView;
  at = 0;
  failed = false;
  #end = 0;

  constructor(view: DataView, length: number) {
    this.view = view;
    this.#end = length;
  }

  get isAtEnd(): boolean {
    return !this.failed && this.at === this.#end;
  }

  /** The next byte, or 0 if there is none. */
  peek(): number {
    return this.at < this.#end ? this.view.getUint8(this.at) : 0;
  }

  /** Steps over the byte if it comes next, and says whether it did. */
  skipByte(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  skip(text: Span): boolean {
    if (!holds(this.view, this.at, this.#end, text)) return false;
    this.at += text.end - text.start;
    return true;
  }

  expectByte(byte: number): void {
    if (!this.skipByte(byte)) this.fail();
  }

  expect(text: Span): void {
    if (!this.skip(text)) this.fail();
  }

  /** Steps over the scalar that `endOf` finds. */
  take(endOf: (view: DataView, start: number, end: number) => number): Span {
    const { view, at: start } = this;
    const end = endOf(view, start, this.#end);
    if (end === NO_MATCH) this.fail();
    else this.at = end;
    return { view, start, end: this.at };
  }

  fail(): void {
    this.failed = true;
    this.#end = this.at;
  }
}
