import type { Skipped } from './find/files.js';
import type { Finding, Findings } from './findings.js';

// What `--json` prints. It is kept and read again by `--expect`, so members are only ever added.

/** A report with no version is of version 1, and has no positions. */
export const REPORT_VERSION = 2;

export interface Position {
  number: number;
  hash: string;
  time: string;
}

export interface StreamSummary {
  stream: string;
  service: string;
  first: number;
  last: number;
  records: number;
  duplicates: number;
  /** Records after the last checkpoint, which `--window` lets pass. */
  pending: number;
  findings: number;
  /** The earliest and the latest time of its records. */
  firstTime: string;
  lastTime: string;
  keyIds: string[];
  /** Its first and last valid checkpoint, and its last record. */
  positions: Position[];
}

export interface FileSummary {
  file: string;
  /** Duplicates included. */
  records: number;
  otherFormats: number;
  unfinished: number;
}

export interface NotChecked {
  stream: string;
  service: string;
  reason: string;
}

export interface Report {
  version: typeof REPORT_VERSION;
  verified: boolean;
  signaturesChecked: boolean;
  records: number;
  duplicates: number;
  /** Lines in our other formats, which have no sequence to check. */
  otherFormats: number;
  /** Lines that a killed writer began, and then wrote over in the same line. */
  unfinished: number;
  /** Records, whole or damaged, in the middle of other text, of no stream in the export. */
  quotations: number;
  files: FileSummary[];
  skipped: Skipped[];
  services: string[];
  keyIds: string[];
  firstTime: string | undefined;
  lastTime: string | undefined;
  /** With `--window`: from the first valid checkpoint to the last. */
  window: { from: string; to: string } | undefined;
  /** With `--expect`: how many of the earlier streams were checked, and which were not. */
  expected: { checked: number; presenceOnly: number; notChecked: NotChecked[] } | undefined;
  streams: StreamSummary[];
  findingCounts: Findings['counts'];
  findings: Finding[];
  /** Attributes that were added on the way, and that nothing vouches for. */
  notCovered: string[];
}
