// For valid UTF-8 only. It is compared and copied as doubles, eight bytes at a time, which is exact
// because no eight bytes of it read as NaN or -0. The last step may overlap the one before. For the
// short runs in a record, this is quicker than a call to one of Buffer's methods.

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

export function textOf({ view, start, end }: Span): string {
  return Buffer.from(view.buffer, view.byteOffset + start, end - start).toString();
}

/** Whether the view has the span's bytes at `at`, looking no further than `end`. */
export function holds(view: DataView, at: number, end: number, span: Span): boolean {
  const length = span.end - span.start;
  return at + length <= end && sameBytes(view, at, span.view, span.start, length);
}

export function sameBytes(
  a: DataView,
  atA: number,
  b: DataView,
  atB: number,
  length: number,
): boolean {
  const last = length - 8;
  if (last < 0) {
    for (let at = 0; at < length; at++)
      if (a.getUint8(atA + at) !== b.getUint8(atB + at)) return false;
    return true;
  }
  let at = 0;
  for (; at + 8 < last; at += 16) {
    if (a.getFloat64(atA + at, true) !== b.getFloat64(atB + at, true)) return false;
    if (a.getFloat64(atA + at + 8, true) !== b.getFloat64(atB + at + 8, true)) return false;
  }
  if (at < last && a.getFloat64(atA + at, true) !== b.getFloat64(atB + at, true)) return false;
  return a.getFloat64(atA + last, true) === b.getFloat64(atB + last, true);
}

export function copyBytes(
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

  /** For long runs, of any bytes. */
  append(bytes: Buffer): void {
    this.roomFor(bytes.length);
    this.length += bytes.copy(this.#buffer, this.length);
  }

  text(text: string): void {
    this.roomFor(3 * text.length);
    this.length += this.#buffer.write(text, this.length);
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
