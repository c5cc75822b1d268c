import { readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { codeOf } from '../errors.js';
import { millisOf } from '../record/time.js';
import { FORMAT_VERSION, isSetAside, parseName } from './file-names.js';
import { parseLine, recordOf, resourceOf } from './format.js';
import { SegmentFile } from './segment-file.js';

export interface RecordSummary {
  time: string;
  auditId: string | undefined;
  action: string;
  file: string;
}

/** The records of one service for one destination, those set aside included. */
export interface Source {
  service: string;
  destination: string | null;
  records: number;
  lastRefusal: { time: string; text: string } | null;
}

export interface SpoolStatus {
  directory: string;
  backlog: { records: number; bytes: number; oldest: RecordSummary | null };
  sources: Source[];
  setAside: RecordSummary[];
  /** Files that hold a damaged line. */
  damaged: string[];
  newerFormat: string[];
}

/** Reads a spool without changing it, so it is safe while writers are running. */
export function inspectSpool(directory: string): SpoolStatus {
  const backlog = { records: 0, bytes: 0, oldest: null };
  const status: SpoolStatus = {
    directory,
    backlog,
    sources: [],
    setAside: [],
    damaged: [],
    newerFormat: [],
  };
  const entries = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isFile());
  for (const name of entries.map((entry) => entry.name).sort()) {
    const file = parseName(name);
    if (file?.kind === 'newer') status.newerFormat.push(name);
    if (file?.kind === 'damaged') status.damaged.push(name);
    try {
      if (file?.kind === 'segment')
        inspectSegment(status, new SegmentFile(directory, file.id, file.owner));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error; // Otherwise delivered or taken over just now.
    }
  }
  status.sources = status.sources.filter(({ records }) => records > 0);
  return status;
}

function inspectSegment(status: SpoolStatus, file: SegmentFile): void {
  const name = basename(file.path);
  file.measure();
  const header = file.readHeader();
  if (header.format > FORMAT_VERSION) return void status.newerFormat.push(name);
  const { backlog, sources } = status;
  const resource = resourceOf(header);
  const service = String(header.resource['service.name']);
  const destination = header.destination ?? null;
  let source = sources.find((each) => each.service === service && each.destination === destination);
  if (!source) sources.push((source = { service, destination, records: 0, lastRefusal: null }));
  const refusal = file.readCompanion('refusal');
  if (typeof refusal?.time === 'string' && refusal.time > (source.lastRefusal?.time ?? ''))
    source.lastRefusal = { time: refusal.time, text: String(refusal.text) };

  for (const { start, end } of file.lines(file.readCursor() ?? 0)) {
    const { records, damaged } = parseLine(file.read(start, end - start).toString());
    if (damaged && status.damaged.at(-1) !== name) status.damaged.push(name);
    for (const stored of records) {
      const { hrTimeObserved, attributes, eventName } = recordOf(stored, resource);
      const time = new Date(millisOf(hrTimeObserved)).toISOString();
      const summary = { time, auditId: attributes.audit?.auditId, action: eventName, file: name };
      source.records++;
      if (isSetAside(file.owner)) status.setAside.push(summary);
      else {
        backlog.records++;
        backlog.bytes += end - start;
        if (!backlog.oldest || time < backlog.oldest.time) backlog.oldest = summary;
      }
    }
  }
}
