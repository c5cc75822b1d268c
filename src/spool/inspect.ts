import { closeSync, fstatSync, openSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../errors.js';
import { millisOf } from '../record/time.js';
import type { AuditRecord } from '../record/types.js';
import { readCursor } from './cursor.js';
import { FORMAT_VERSION, parseName, SET_ASIDE } from './file-names.js';
import { parseLine, recordOf, resourceOf } from './lines.js';
import { linesOf, readHeader } from './reading.js';

export interface RecordSummary {
  time: string;
  auditId: string | undefined;
  action: string;
  file: string;
}

export interface SpoolStatus {
  directory: string;
  backlog: { records: number; bytes: number; oldest: RecordSummary | null };
  setAside: RecordSummary[];
  /** Files that hold a damaged line. */
  damaged: string[];
  newerFormat: string[];
}

/** Reads a spool without changing it, so it is safe while writers are running. */
export function inspectSpool(directory: string): SpoolStatus {
  const backlog = { records: 0, bytes: 0, oldest: null };
  const status: SpoolStatus = { directory, backlog, setAside: [], damaged: [], newerFormat: [] };
  const entries = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isFile());
  for (const name of entries.map((entry) => entry.name).sort()) {
    const file = parseName(name);
    if (file?.kind === 'newer') status.newerFormat.push(name);
    if (file?.kind === 'damaged') status.damaged.push(name);
    if (file?.kind !== 'segment') continue;
    let fd: number;
    try {
      fd = openSync(join(directory, name), 'r');
    } catch (error) {
      if (codeOf(error) === 'ENOENT') continue; // Delivered or taken over just now.
      throw error;
    }
    try {
      inspectSegment(status, name, file, fd);
    } finally {
      closeSync(fd);
    }
  }
  return status;
}

function inspectSegment(
  status: SpoolStatus,
  name: string,
  file: { id: string; owner: string },
  fd: number,
): void {
  const { size } = fstatSync(fd);
  const header = readHeader(fd, size);
  if ((header?.format ?? 0) > FORMAT_VERSION) return void status.newerFormat.push(name);
  const { backlog } = status;
  const resource = resourceOf(header);
  let oldestMillis = backlog.oldest ? Date.parse(backlog.oldest.time) : Infinity;
  for (const line of linesOf(fd, readCursor(status.directory, file.id, fd) ?? 0, size)) {
    const { records, damaged } = parseLine(line.bytes.toString());
    if (damaged && status.damaged.at(-1) !== name) status.damaged.push(name);
    for (const record of records.map((stored) => recordOf(stored, resource))) {
      if (file.owner === SET_ASIDE) {
        status.setAside.push(summaryOf(record, name));
        continue;
      }
      backlog.records++;
      backlog.bytes += line.bytes.length;
      if (millisOf(record.hrTimeObserved) >= oldestMillis) continue;
      oldestMillis = millisOf(record.hrTimeObserved);
      backlog.oldest = summaryOf(record, name);
    }
  }
}

function summaryOf(record: AuditRecord, file: string): RecordSummary {
  const time = new Date(millisOf(record.hrTimeObserved)).toISOString();
  return { time, auditId: record.attributes.audit?.auditId, action: record.eventName, file };
}
