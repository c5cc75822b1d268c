import { isObject } from '../../options.js';
import { contentOf } from '../find/bytes.js';
import type { Findings } from '../findings.js';
import { type Position, type Report, REPORT_VERSION } from '../report.js';
import type { Streams } from './streams.js';

const REWRITTEN =
  'its hash is not the one in an earlier report, so it or a record before it was rewritten';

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

/**
 * Step 3, across runs: what an earlier report saw must still be there. `mustHold` says whether a record
 * of some time belongs in this export.
 */
export function checkExpected(
  all: readonly Expected[],
  streams: Streams,
  mustHold: (time?: string) => boolean,
  findings: Findings,
): NonNullable<Report['expected']> {
  const result: NonNullable<Report['expected']> = { checked: 0, presenceOnly: 0, notChecked: [] };
  for (const { stream, service, first, last, positions } of all) {
    const add = findings.adderFor(stream);
    const skip = (reason: string): unknown => result.notChecked.push({ stream, service, reason });
    if (!streams.has(stream)) {
      if (!(positions ? positions.some(({ time }) => mustHold(time)) : mustHold())) {
        skip(
          positions ? 'it lies outside the window' : 'it is absent, and its report has no times',
        );
        continue;
      }
      const message = `the whole stream of ${service} is gone, though an earlier report has it`;
      add('missing', message, [], { from: first, to: last });
    } else if (!positions) result.presenceOnly++;
    else {
      const outside: string[] = [];
      for (const { number, hash, time } of positions) {
        const rows = streams.rowsAt(stream, number);
        if (rows.some((row) => row.hash === hash)) continue;
        const numbers = { from: number, to: number };
        if (rows.length > 0) add('altered', REWRITTEN, rows);
        else if (mustHold(time))
          add('missing', `an earlier report has this record, of ${time}`, [], numbers);
        else outside.push(`#${number}`);
      }
      if (outside.length > 0) skip(`${outside.join(', ')} outside the window`);
      if (outside.length === positions.length) continue;
    }
    result.checked++;
  }
  return result;
}
