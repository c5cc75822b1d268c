import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { NEWLINE } from '../io/byte-codes.js';
import { readAt } from '../io/open-file.js';
import { cursorName } from './file-names.js';

/** How much of a segment was accepted, or `undefined` if its cursor is lost or makes no sense. */
export function readCursor(directory: string, id: string, fd: number): number | undefined {
  try {
    const { segment, offset } = JSON.parse(readFileSync(join(directory, cursorName(id)), 'utf8'));
    if (segment !== id || !Number.isSafeInteger(offset) || offset < 0) return undefined;
    return offset === 0 || readAt(fd, offset - 1, 1)[0] === NEWLINE ? offset : undefined;
  } catch {
    return undefined;
  }
}

/** Overwrites in place at a fixed length, which needs no new space on a full disk. */
export function writeCursor(directory: string, id: string, offset: number): void {
  const fd = openSync(
    join(directory, cursorName(id)),
    constants.O_WRONLY | constants.O_CREAT,
    0o600,
  );
  try {
    writeSync(fd, `${JSON.stringify({ segment: id, offset }).padEnd(79)}\n`);
  } finally {
    closeSync(fd);
  }
}
