import { type AddFinding, timeText, withCause } from '../findings.js';
import { isSigned, type Row } from '../hash/ledger.js';

/** Of the different records with one number, so many are kept. */
const MAX_VERSIONS = 10;

/** The records that carry one number. */
export interface SameNumber {
  /** Those that differ. An honest stream has one. */
  versions: [Row, ...Row[]];
  distinct: number;
  duplicates: number;
}

/** Groups sorted rows. Records with equal hashes are one, unless only one of them is contradicted. */
export function* groupByNumber(rows: Iterable<Row>): Generator<SameNumber> {
  let group: SameNumber | undefined;
  for (const row of rows) {
    if (group?.versions[0].number !== row.number) {
      if (group) yield group;
      group = { versions: [row], distinct: 1, duplicates: 0 };
    } else if (group.versions.some(({ hash, kind }) => hash === row.hash && kind === row.kind))
      group.duplicates++;
    else if (++group.distinct <= MAX_VERSIONS) group.versions.push(row);
  }
  if (group) yield group;
}

/** Each number stands once, and each record carries the hash of the one `before`. */
export function checkChain(
  before: SameNumber | undefined,
  { versions, distinct }: SameNumber,
  isWindow: boolean,
  add: AddFinding,
): void {
  const [record, previous] = [versions[0], before?.versions[0]];
  if (record.number !== (previous?.number ?? 0) + 1) {
    if (previous || !isWindow) addGap(previous, record, add);
  } else if (before) checkLink(before.versions, versions, add);
  if (distinct > 1) add('conflict', `${distinct} different records have this number`, versions);
  for (const row of versions) {
    if (row.kind !== 'contradicted') continue;
    const what = row.detail ? `"${row.detail}"` : 'a field';
    add('altered', `${what}, which a back end would show, contradicts it`, [row]);
  }
}

function addGap(previous: Row | undefined, next: Row, add: AddFinding): void {
  const [from, to] = [(previous?.number ?? 0) + 1, next.number - 1];
  const amount = from === to ? '1 record is' : `${to - from + 1} records are`;
  const when = previous
    ? `between ${timeText(previous.millis)} and ${timeText(next.millis)}`
    : `before ${timeText(next.millis)}. If the export is meant to start there, pass --window`;
  add('missing', `${amount} missing ${when}`, previous ? [previous, next] : [next], { from, to });
}

function checkLink(before: Row[], versions: Row[], add: AddFinding): void {
  if (versions.every(({ previousHash }) => previousHash === undefined)) {
    // A stream that was written without `integrity` has no links at all.
    if (before.some((row) => row.previousHash !== undefined || isSigned(row)))
      add('altered', 'it does not carry the hash of the record before it', versions);
  } else if (!versions.some((row) => before.some(({ hash }) => hash === row.previousHash))) {
    const message = 'its hash is not the one that the next record carries';
    add('altered', withCause(message, before), before);
  }
}
