import { type Findings, timeText } from '../findings.js';
import type { Row } from '../hash/ledger.js';
import type { StreamSummary } from '../report.js';
import { checkChain, groupByNumber, type SameNumber } from './chain.js';
import { Signatures } from './signatures.js';
import type { SortedStream } from './streams.js';

export interface Rules {
  /** Public keys were given, so the stream must be signed and closed. */
  isSigned: boolean;
  /** The export may start and end in the middle of a stream. */
  isWindow: boolean;
}

/** Step 3: walks one stream in the order of its numbers. Returns its first and last valid checkpoint too. */
export function checkStream(
  { id, service, rows }: SortedStream,
  { isSigned, isWindow }: Rules,
  findings: Findings,
): { summary: StreamSummary; checkpoints: Row[] } {
  const add = findings.adderFor(id);
  const signatures = new Signatures(add);
  let [first, records, duplicates, earliest, latest] = [0, 0, 0, Infinity, -Infinity];
  let before: SameNumber | undefined;
  for (const group of groupByNumber(rows)) {
    checkChain(before, group, isWindow, add);
    for (const row of group.versions) {
      signatures.take(row);
      if (row.millis < earliest) earliest = row.millis;
      if (row.millis > latest) latest = row.millis;
    }
    first ||= group.versions[0].number;
    records += group.distinct;
    duplicates += group.duplicates;
    before = group;
  }
  if (isSigned) signatures.check(isWindow);

  const [last] = (before as SameNumber).versions;
  const vouchedUpTo = signatures.valid.at(-1)?.number;
  const positions = [...signatures.valid, ...(vouchedUpTo === last.number ? [] : [last])];
  const summary = {
    stream: id,
    service,
    first,
    last: last.number,
    records,
    duplicates,
    pending: isSigned && isWindow && vouchedUpTo ? last.number - vouchedUpTo : 0,
    findings: 0,
    firstTime: timeText(earliest),
    lastTime: timeText(latest),
    keyIds: [...signatures.keyIds],
    positions: positions.map(({ number, hash, millis }) => ({
      number,
      hash,
      time: timeText(millis),
    })),
  };
  return { summary, checkpoints: signatures.valid };
}
