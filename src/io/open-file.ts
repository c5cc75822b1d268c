import { fstatSync, readSync, statSync } from 'node:fs';

/** False once the open file was moved from `path`, replaced or deleted. */
export function isInPlace(fd: number, path: string): boolean {
  try {
    return statSync(path, { bigint: true }).ino === fstatSync(fd, { bigint: true }).ino;
  } catch {
    return false;
  }
}

/** The bytes of an open file from `start` up to `end`, a piece at a time. */
export function* piecesOf(fd: number, start: number, end: number): Generator<Buffer> {
  for (let position = start; position < end;) {
    const piece = readAt(fd, position, Math.min(end - position, 1 << 20));
    if (piece.length === 0) return;
    position += piece.length;
    yield piece;
  }
}

export function readAt(
  fd: number,
  position: number,
  length: number,
  buffer: Buffer = Buffer.allocUnsafe(length),
): Buffer {
  return buffer.subarray(0, readSync(fd, buffer, 0, length, position));
}
