import { readdirSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { recordOf } from '../record/stored.js';
import { millisOf } from '../record/time.js';
import { FORMAT_VERSION, isSetAside, parseName } from './file-names.js';
import { parseLine, resourceOf } from './format.js';
import { SegmentFile } from './segment-file.js';

export type RecordSummary = { time: string; auditId?: string; action: string; file: string };

export interface SpoolStatus {
  directory: string;
  backlog: { records: number; bytes: number; oldest: RecordSummary | null };
  /** The records of each service for each destination, those set aside included. */
  sources: {
    service: string;
    destination: string | null;
    records: number;
    lastRefusal: { time: string; text: string } | null;
  }[];
  setAside: RecordSummary[];
  /** Files that hold a damaged line. */
  damaged: string[];
  newerFormat: string[];
}

/** Reads a spool without changing it, so it is safe while writers are running. */
export function inspectSpool(directory: string): SpoolStatus {
  const backlog = { records: 0, bytes: 0, oldest: null };
  const lists = { sources: [], setAside: [], damaged: [], newerFormat: [] };
  const status: SpoolStatus = { directory, backlog, ...lists };
  const entries = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isFile());
  for (const name of entries.map((entry) => entry.name).sort()) {
    const { kind, id, owner } = parseName(name);
    if (kind === 'newer') status.newerFormat.push(name);
    if (kind === 'damaged') status.damaged.push(name);
    try {
      if (id && owner) inspectSegment(status, name, new SegmentFile(directory, id, owner));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error; // Otherwise delivered or taken over just now.
    }
  }
  return { ...status, sources: status.sources.filter(({ records }) => records > 0) };
}

function inspectSegment(status: SpoolStatus, name: string, file: SegmentFile): void {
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
      const { hrTimeObserved, attributes, eventName: action } = recordOf(stored, resource);
      const time = new Date(millisOf(hrTimeObserved)).toISOString();
      const summary = { time, auditId: attributes.audit?.auditId, action, file: name };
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
