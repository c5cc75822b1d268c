import { parseArgs } from 'node:util';
import { inspectSpool, type RecordSummary, type SpoolStatus } from '../spool/inspect.js';
import { type Command, count, print, printJson } from './command.js';
import { spoolArgument } from './spool-argument.js';

export const status: Command = {
  summary: "Show a spool's backlog, oldest record and set-aside records",
  help: `Usage: otel-audit status [--json] [DIR]

Shows whose records a spool holds, where they were going and why they were last refused. It
changes nothing. DIR defaults to AUDIT_SPOOL_DIR, else .otel-audit.

  --json  Print one JSON object

Exit code: 0 if the spool is empty; 1 if it holds records that are waiting, set aside, damaged or
in a newer format; 2 for bad usage or a spool that cannot be read.`,

  async run(args) {
    const { values, positionals } = parseArgs({
      args,
      allowPositionals: true,
      options: { json: { type: 'boolean' } },
    });
    const found = inspectSpool(spoolArgument(positionals));
    if (values.json) printJson(found);
    else print(...describeSpool(found));
    return isEmpty(found) ? 0 : 1;
  },
};

function isEmpty({ backlog, setAside, damaged, newerFormat }: SpoolStatus): boolean {
  return backlog.records + setAside.length + damaged.length + newerFormat.length === 0;
}

export function describeSpool({
  directory,
  backlog,
  sources,
  setAside,
  damaged,
  newerFormat,
}: SpoolStatus): string[] {
  const describe = ({ time, action, auditId }: RecordSummary): string =>
    `${time}  ${action}  ${auditId ?? ''}`;
  return [
    `Spool      ${directory}`,
    `Backlog    ${count(backlog.records, 'record')}, ${count(backlog.bytes, 'byte')}`,
    ...(backlog.oldest ? [`Oldest     ${describe(backlog.oldest)}`] : []),
    `Set aside  ${count(setAside.length, 'record')}`,
    ...setAside.map((record) => `           ${describe(record)}`),
    ...sources.flatMap(({ service, destination, records, lastRefusal }) => [
      `Service    ${service}: ${count(records, 'record')} for ${destination ?? 'an unknown destination'}`,
      ...(lastRefusal ? [`Refused    ${lastRefusal.time}  ${lastRefusal.text}`] : []),
    ]),
    ...damaged.map((name) => `Damaged    ${name}`),
    ...newerFormat.map((name) => `Too new    ${name} (upgrade otel-audit to send it)`),
  ];
}
