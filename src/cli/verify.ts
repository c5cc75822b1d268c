import { createPublicKey, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { messageOf } from '../errors.js';
import { keyIdOf } from '../integrity/signed-form.js';
import type { Finding } from '../verify/findings.js';
import { filesOf } from '../verify/input.js';
import { type Verdict, Verifier } from '../verify/verifier.js';
import {
  clearProgress,
  type Command,
  count,
  print,
  printJson,
  showProgress,
  UsageError,
} from './command.js';

const MAX_SHOWN = 50;

export const verify: Command = {
  summary: 'Check that an exported trail is complete and unaltered',
  help: `Usage: otel-audit verify [--public-key FILE]... [--window] [--json] FILE...

Reads "json" lines and OTLP JSON, in any order and among other log lines, from files, folders, gzip
archives or stdin ("-"). A line may be up to 32 MiB. With no key it checks completeness only.

  --public-key FILE  Check signatures with this key. Repeat it for each key that was in use.
  --window           The export is of a time window, so streams may start and end in the middle
  --json             Print one JSON object

Exit code: 0 if everything is verified; 1 for findings; 2 for bad usage, input that cannot be read,
or no audit records at all.`,

  async run(args) {
    const { values, positionals } = parseArgs({
      args,
      allowPositionals: true,
      options: {
        'public-key': { type: 'string', multiple: true },
        window: { type: 'boolean' },
        json: { type: 'boolean' },
      },
    });
    if (positionals.length === 0 && process.stdin.isTTY)
      throw new UsageError('Name the files to check, or pipe them in.');
    const keys = (values['public-key'] ?? []).flatMap(readPublicKeys);
    const verifier = new Verifier(new Map(keys.map((key) => [keyIdOf(key), key])));
    const progress = setInterval(
      () => showProgress(`Read ${count(verifier.recordsRead, 'record')}`),
      200,
    );
    try {
      for (const file of filesOf(positionals.length > 0 ? positionals : ['-']))
        await verifier.read(file);
    } finally {
      clearInterval(progress);
      clearProgress();
    }
    if (verifier.recordsRead === 0) {
      const [first] = verifier.findings.listed;
      const hint = first
        ? `${first.file}:${first.line}: ${first.message}.`
        : 'It reads "json" lines and OTLP JSON. If an export holds them as text in a field, extract that, as with: jq -r .message';
      throw new UsageError(`No audit records were found. ${hint}`);
    }
    const verdict = verifier.verdict({ window: values.window ?? false });
    if (values.json) printJson(verdict);
    else print(...describe(verdict));
    return verdict.verified ? 0 : 1;
  },
};

function readPublicKeys(path: string): KeyObject[] {
  try {
    // Without the NULs of UTF-16, and without whatever stands around each key.
    const text = readFileSync(path, 'latin1').replaceAll('\0', '');
    if (text.includes('PRIVATE KEY'))
      throw new Error('it is a private key, which a verifier should not hold');
    const blocks = [...text.matchAll(/-----BEGIN PUBLIC KEY-----([^-]+)-----END/g)];
    const keys = blocks.map(([, base64 = '']) =>
      createPublicKey({ key: Buffer.from(base64, 'base64'), format: 'der', type: 'spki' }),
    );
    if (keys.length === 0 || keys.some((key) => key.asymmetricKeyType !== 'ed25519')) {
      throw new Error('it is not an Ed25519 public key in PEM');
    }
    return keys;
  } catch (error) {
    throw new UsageError(`--public-key ${path} cannot be used: ${messageOf(error)}.`);
  }
}

function describe(verdict: Verdict): string[] {
  const { verified, signaturesChecked, streams, findings, notCovered } = verdict;
  const counts = Object.entries(verdict.findingCounts);
  const total = counts.reduce((sum, [, amount]) => sum + amount, 0);
  const pending = streams.reduce((sum, stream) => sum + stream.pending, 0);
  const scope = `${count(verdict.records, 'record')} in ${count(streams.length, 'stream')}`;
  const vouched = pending > 0 ? `${(verdict.records - pending).toLocaleString('en-US')} of ` : '';
  const lines = verified
    ? [`${signaturesChecked ? 'VERIFIED' : 'COMPLETE'}  ${vouched}${scope}`]
    : [
        `FAILED  ${count(total, 'finding')} (${counts.map(([type, amount]) => `${amount} ${type}`).join(', ')}) among ${scope}`,
      ];
  let heading: string | undefined;
  for (const finding of findings.slice(0, MAX_SHOWN)) {
    const stream = streams.find((each) => each.stream === finding.stream);
    const title = stream
      ? `Stream ${stream.stream} of ${stream.service}, #${stream.first} to #${stream.last}`
      : `File ${finding.file}`;
    if (title !== heading) lines.push('', (heading = title));
    lines.push(...describeFinding(finding));
  }
  const notes = [
    total > MAX_SHOWN && `${count(total - MAX_SHOWN, 'more finding')}: see --json.`,
    verdict.duplicates > 0 && `${count(verdict.duplicates, 'identical duplicate')} ignored.`,
    pending > 0 &&
      `Not vouched for: ${count(pending, 'record')} at the window's end, after the last checkpoint.`,
    notCovered.length > 0 && `Not covered, added on the way: ${notCovered.join(', ')}`,
    !signaturesChecked && 'No --public-key was given, so edits and a cut end can go unnoticed.',
  ].filter((note) => note !== false);
  return notes.length > 0 ? [...lines, '', ...notes] : lines;
}

function describeFinding({ type, message, from, to, line, records = [] }: Finding): string[] {
  const where =
    line === undefined ? (from === to ? `#${from}` : `#${from} to #${to}`) : `line ${line}`;
  const names =
    type === 'missing'
      ? []
      : records.map(
          ({ number, time, auditId }) => `${' '.repeat(17)}#${number}  ${time}  ${auditId}`,
        );
  return [`  ${type.padEnd(15)}${where}: ${message}`, ...names];
}
