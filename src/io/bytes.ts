export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** UTF-8 text within larger bytes, which is not decoded unless it must be. */
export interface Span {
  readonly view: DataView;
  readonly start: number;
  readonly end: number;
}

export function spanOf(text: string): Span {
  const bytes = Buffer.from(text);
  return { view: viewOf(bytes), start: 0, end: bytes.length };
}

/**
 * For valid UTF-8 only. It is copied as doubles, eight bytes at a time, which is exact because no
 * eight bytes of it read as NaN. The last step may overlap the one before. For the short runs in a
 * record this is quicker than a loop over bytes or `Buffer.copy`. docs/performance.md has the gain.
 */
function copyBytes(
  from: DataView,
  atFrom: number,
  to: DataView,
  atTo: number,
  length: number,
): void {
  const last = length - 8;
  for (let at = 0; at < last; at += 8)
    to.setFloat64(atTo + at, from.getFloat64(atFrom + at, true), true);
  if (last >= 0) return to.setFloat64(atTo + last, from.getFloat64(atFrom + last, true), true);
  for (let at = 0; at < length; at++) to.setUint8(atTo + at, from.getUint8(atFrom + at));
}

/** A buffer that grows. Lower `length` to take back what was written. */
export class ByteWriter {
  length = 0;
  #capacity: number;
  #buffer: Buffer;
  #view: DataView;

  constructor(capacity = 16 * 1024) {
    this.#capacity = capacity;
    this.#buffer = Buffer.allocUnsafeSlow(capacity);
    this.#view = viewOf(this.#buffer);
  }

  /** Valid until the next write, as is `view`. */
  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.length);
  }

  get view(): DataView {
    return this.#view;
  }

  byte(byte: number): void {
    this.roomFor(1).setUint8(this.length++, byte);
  }

  span({ view, start, end }: Span): void {
    this.copy(view, start, end);
  }

  copy(source: DataView, start: number, end: number): void {
    copyBytes(source, start, this.roomFor(end - start), this.length, end - start);
    this.length += end - start;
  }

  text(text: string, encoding?: 'latin1'): void {
    this.roomFor(3 * text.length);
    this.length += this.#buffer.write(text, this.length, encoding);
  }

  /** For a caller that writes past `length` itself, and then raises it. */
  roomFor(bytes: number): DataView {
    if (this.length + bytes > this.#capacity) this.#grow(2 * (this.length + bytes));
    return this.#view;
  }

  #grow(capacity: number): void {
    this.#buffer = Buffer.concat([this.bytes], capacity);
    this.#view = viewOf(this.#buffer);
    this.#capacity = capacity;
  }
}
