import { isObject } from '../../options.js';
import { contentOf } from '../find/bytes.js';
import { type Finding, nameOf } from '../findings.js';
import type { Row } from '../hash/ledger.js';
import { type Position, type Report, REPORT_VERSION } from '../report.js';

/** A stream in an earlier report. */
export interface Expected {
  stream: string;
  service: string;
  first: number;
  last: number;
  /** A report of version 1 has none. */
  positions?: Position[];
}

export async function readExpected(path: string): Promise<Expected[]> {
  const chunks: Buffer[] = [];
  for await (const chunk of await contentOf(path)) chunks.push(chunk);
  const text = Buffer.concat(chunks).toString().trim();
  const report: unknown = text.startsWith('{') ? JSON.parse(text) : undefined;
  const {
    version = 1,
    verified,
    streams,
  } = isObject(report) ? report : ({} as Record<string, unknown>);
  if (typeof version === 'number' && version > REPORT_VERSION)
    throw new Error('it is in a newer format version. Upgrade otel-audit');
  if (typeof verified !== 'boolean' || !Array.isArray(streams) || !streams.every(isExpected))
    throw new Error('it is not the output of "otel-audit verify --json"');
  if (version !== 1 && !streams.every(({ positions }) => positions?.length))
    throw new Error('a stream in it has lost its positions');
  return streams;
}

function isExpected(given: unknown): given is Expected {
  if (!isObject(given)) return false;
  const { stream, service, first, last, positions = [] } = given;
  return (
    [stream, service].every((each) => typeof each === 'string') &&
    [first, last].every(Number.isSafeInteger) &&
    Array.isArray(positions) &&
    positions.every(
      (each) =>
        Number.isSafeInteger(each?.number) &&
        typeof each.hash === 'string' &&
        typeof each.time === 'string',
    )
  );
}

export interface Export {
  has(stream: string): boolean;
  rowsAt(stream: string, number: number): Row[];
  /** Whether the export must hold a record of this time. Without `--window`, it must hold all. */
  spans(time: string | undefined): boolean;
}

/** Step 3, across runs: what an earlier report saw must still be there. */
export function checkExpected(
  all: readonly Expected[],
  now: Export,
  onFinding: (finding: Finding) => void,
): NonNullable<Report['expected']> {
  const result: NonNullable<Report['expected']> = { checked: 0, presenceOnly: 0, notChecked: [] };
  for (const { stream, service, first, last, positions } of all) {
    const skip = (reason: string): unknown => result.notChecked.push({ stream, service, reason });
    if (!now.has(stream)) {
      if (!(positions ?? [undefined]).some((position) => now.spans(position?.time))) {
        skip(
          positions ? 'it lies outside the window' : 'it is absent, and its report has no times',
        );
        continue;
      }
      const message = `the whole stream of ${service} is gone, though an earlier report has it`;
      onFinding({ type: 'missing', message, stream, from: first, to: last, records: [] });
    } else if (!positions) result.presenceOnly++;
    else {
      const outside = positions.filter(
        (position) => !checkPosition(stream, position, now, onFinding),
      );
      if (outside.length > 0)
        skip(`${outside.map(({ number }) => `#${number}`).join(', ')} outside the window`);
      if (outside.length === positions.length) continue;
    }
    result.checked++;
  }
  return result;
}

/** Says whether it could be checked. */
function checkPosition(
  stream: string,
  { number, hash, time }: Position,
  now: Export,
  onFinding: (finding: Finding) => void,
): boolean {
  const rows = now.rowsAt(stream, number);
  if (rows.length === 0 && !now.spans(time)) return false;
  const where = { stream, from: number, to: number, records: rows.map(nameOf) };
  if (rows.length === 0)
    onFinding({
      type: 'missing',
      message: `an earlier report has this record, of ${time}`,
      ...where,
    });
  else if (!rows.some((row) => row.hash === hash)) {
    const message =
      'its hash is not the one in an earlier report, so it or a record before it was rewritten';
    onFinding({ type: 'altered', message, ...where });
  }
  return true;
}
