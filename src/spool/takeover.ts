import { openSync } from 'node:fs';
import type { Report } from '../errors.js';
import { monotonicMillis } from '../io/timers.js';
import { isSetAside, SET_ASIDE } from './file-names.js';
import { headerLines, NO_HEADER } from './format.js';
import type { Leftover } from './neighbours.js';
import { SegmentFile } from './segment-file.js';
import { Segment } from './segment.js';

/** A writer confirms that its file is still its own after any write this long after the last time. */
export const CHECK_MILLIS = 500;
/** So a segment taken from a silent writer has stopped growing well before this. */
const WAKE_GRACE_MILLIS = 4 * CHECK_MILLIS;

/** If another process was quicker, it returns nothing or throws ENOENT. A throw takes nothing. */
export function takeOver(
  { file: found, header, writerMayWake }: Leftover,
  { owner, report }: { owner: string; report: Report },
  { holdOpen }: { holdOpen: boolean },
): Segment | undefined {
  const file = new SegmentFile(found.directory, found.id, found.owner);
  const newOwner = isSetAside(found.owner) ? `${owner}-${SET_ASIDE}` : owner;
  file.measure();
  const cursor = file.readCursor();
  const head = Buffer.from(headerLines(header));
  // A header that is not as it was written reads as lines with no record.
  const start = cursor || (file.read(0, head.length).equals(head) ? head.length : 0);
  try {
    if (holdOpen) file.fd = openSync(file.path, 'r');
    // Touched first, or the next process would find it silent under its new name too.
    if (!file.touch() || !file.passTo(newOwner)) return undefined;
  } finally {
    if (file.owner !== newOwner) file.close();
  }
  const segment = new Segment(file, header, start, report);
  if (writerMayWake) segment.finalAt = monotonicMillis() + WAKE_GRACE_MILLIS;
  if (cursor === undefined)
    segment.reportDamage('has lost its cursor', 'All of it is sent, so expect duplicates.');
  // An empty file is a writer that died before its first byte.
  if (header === NO_HEADER && file.size > 0)
    segment.reportDamage('has no header', 'It is sent as the service "unknown_service".');
  return segment;
}
