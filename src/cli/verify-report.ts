import type { Finding } from '../verify/findings.js';
import type { Report, StreamSummary } from '../verify/report.js';
import { count } from './command.js';

const MAX_FINDINGS_SHOWN = 50;
const MAX_LISTED = 20;

/** The report for a person: the verdict, the findings, what was checked and what was not. */
export function describeReport(report: Report): string[] {
  const sections = [...findingsOf(report), checkedOf(report), notesOf(report)];
  return [
    verdictOf(report),
    ...sections.flatMap((lines) => (lines.length > 0 ? ['', ...lines] : [])),
  ];
}

const pendingOf = ({ streams }: Report): number =>
  streams.reduce((sum, { pending }) => sum + pending, 0);
const totalOf = ({ findingCounts }: Report): number =>
  Object.values(findingCounts).reduce((sum, amount) => sum + amount, 0);

function verdictOf(report: Report): string {
  const { verified, signaturesChecked, records, streams, findingCounts } = report;
  const scope = `${count(records, 'record')} in ${count(streams.length, 'stream')}`;
  if (!verified) {
    const types = Object.entries(findingCounts).map(([type, amount]) => `${amount} ${type}`);
    return `FAILED  ${count(totalOf(report), 'finding')} (${types.join(', ')}) among ${scope}`;
  }
  const pending = pendingOf(report);
  const vouched = pending > 0 ? `${(records - pending).toLocaleString('en-US')} of ` : '';
  return `${signaturesChecked ? 'VERIFIED' : 'COMPLETE'}  ${vouched}${scope}`;
}

/** One section for each stream or file. */
function findingsOf({ findings, streams }: Report): string[][] {
  const sections: string[][] = [];
  for (const finding of findings.slice(0, MAX_FINDINGS_SHOWN)) {
    const stream = streams.find((each) => each.stream === finding.stream);
    const place = finding.file === undefined ? `Stream ${finding.stream}` : `File ${finding.file}`;
    const heading = stream ? `Stream ${nameOf(stream)}` : place;
    if (sections.at(-1)?.[0] !== heading) sections.push([heading]);
    sections.at(-1)?.push(...describeFinding(finding));
  }
  return sections;
}

function nameOf({ stream, service, first, last }: StreamSummary): string {
  return `${stream} of ${service}, #${first} to #${last}`;
}

function describeFinding({ type, message, from, to, line, records = [] }: Finding): string[] {
  const numbers = from === to ? `#${from}` : `#${from} to #${to}`;
  const names = (type === 'missing' ? [] : records).map(
    (each) =>
      `${' '.repeat(17)}#${each.number}  ${each.time}  ${each.auditId}  ${each.file}:${each.line}`,
  );
  return [
    `  ${type.padEnd(15)}${line === undefined ? numbers : `line ${line}`}: ${message}`,
    ...names,
  ];
}

function checkedOf(report: Report): string[] {
  const { files, skipped, services, keyIds, streams, window, expected } = report;
  return [
    ...listed(
      'Read',
      files.map(({ file, records }) => `${file}: ${count(records, 'record')}`),
    ),
    ...listed(
      'Skipped',
      skipped.map(({ file, reason }) => `${file}: ${reason}`),
    ),
    ...listed('Services', services),
    ...listed('Time', report.firstTime ? [`${report.firstTime} to ${report.lastTime}`] : []),
    ...listed('Window', window ? [`${window.from} to ${window.to}`] : []),
    ...listed('Key ids', keyIds),
    ...listed(
      'Streams',
      streams.map((each) => `${nameOf(each)}, ${each.firstTime} to ${each.lastTime}`),
    ),
    ...listed('Expected', expected ? [`${count(expected.checked, 'earlier stream')} checked`] : []),
    ...listed(
      'Not checked',
      expected?.notChecked.map(
        ({ stream, service, reason }) => `${stream} of ${service}: ${reason}`,
      ) ?? [],
    ),
  ];
}

function listed(label: string, items: string[]): string[] {
  const more = items.length - MAX_LISTED;
  const shown = more > 0 ? [...items.slice(0, MAX_LISTED), `and ${more} more: see --json`] : items;
  return shown.map((item, at) => `${(at === 0 ? label : '').padEnd(13)}${item}`);
}

function notesOf(report: Report): string[] {
  const { duplicates, otherFormats, unfinished, quotations, notCovered, expected } = report;
  const [hidden, pending] = [totalOf(report) - MAX_FINDINGS_SHOWN, pendingOf(report)];
  const presenceOnly = expected?.presenceOnly ?? 0;
  return [
    hidden > 0 && `${count(hidden, 'more finding')}: see --json.`,
    duplicates > 0 && `${count(duplicates, 'identical duplicate')} ignored.`,
    otherFormats > 0 &&
      `Not checked: ${count(otherFormats, 'line')} in other formats, which have no sequence.`,
    unfinished > 0 &&
      `Not checked: ${count(unfinished, 'unfinished line')}, as a killed writer leaves them.`,
    quotations > 0 &&
      `Not checked: ${count(quotations, 'record')} quoted in other text, of no stream here.`,
    presenceOnly > 0 &&
      `Checked for presence only: ${count(presenceOnly, 'stream')} of a report with no hashes.`,
    pending > 0 &&
      `Not vouched for: ${count(pending, 'record')} at the window's end, after the last checkpoint.`,
    notCovered.length > 0 && `Not covered, added on the way: ${notCovered.join(', ')}`,
    !report.signaturesChecked &&
      'No --public-key was given, so edits and a cut end can go unnoticed.',
  ].filter((note) => note !== false);
}
