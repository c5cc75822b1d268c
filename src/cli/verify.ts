import { createPublicKey, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { messageOf } from '../errors.js';
import { keyIdOf } from '../integrity/signed-form.js';
import { type Expected, readExpected } from '../verify/check/expected.js';
import type { Report } from '../verify/report.js';
import { Verifier } from '../verify/verifier.js';
import {
  clearProgress,
  type Command,
  count,
  print,
  printJson,
  showProgress,
  UsageError,
} from './command.js';
import { describeReport } from './verify-report.js';

export const verify: Command = {
  summary: 'Check that an exported trail is complete and unaltered',
  help: `Usage: otel-audit verify [--public-key FILE]... [--expect REPORT]... [--window] [--json] FILE...

Reads "json" lines and OTLP JSON, also as strings in other JSON or as cells of CSV, in any order and
among other log lines, from files, folders, gzip archives or stdin ("-"). A line may be up to 32 MiB.
With no key it checks completeness only.

  --public-key FILE  Check signatures with this key. Repeat it for each key that was in use.
  --expect REPORT    The streams in this earlier --json report must still be there, unchanged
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
        expect: { type: 'string', multiple: true },
        window: { type: 'boolean' },
        json: { type: 'boolean' },
      },
    });
    if (positionals.length === 0 && process.stdin.isTTY)
      throw new UsageError('Name the files to check, or pipe them in.');
    const keys = (values['public-key'] ?? []).flatMap(readPublicKeys);
    const verifier = new Verifier({
      keys: new Map(keys.map((key) => [keyIdOf(key), key])),
      window: values.window ?? false,
      expected: values.expect && (await Promise.all(values.expect.map(readReport))).flat(),
    });
    const progress = setInterval(
      () => showProgress(`Read ${count(verifier.recordsRead, 'record')}`),
      200,
    );
    const report = await verifier
      .verify(positionals.length > 0 ? positionals : ['-'])
      .finally(() => {
        clearInterval(progress);
        clearProgress();
      });
    // With `--expect`, an empty export may be one from which every stream was removed.
    if (report.records === 0 && !report.findingCounts.missing)
      throw new UsageError(`No audit records were found. ${whyNoRecords(report)}`);
    if (values.json) printJson(report);
    else for (const line of describeReport(report)) print(line);
    return report.verified ? 0 : 1;
  },
};

function whyNoRecords({ findings: [first], otherFormats }: Report): string {
  if (first) return `${first.file}:${first.line}: ${first.message}.`;
  if (otherFormats > 0)
    return `It has ${count(otherFormats, 'line')} in other formats, and only the "json" format can be verified.`;
  return 'It reads "json" lines and OTLP JSON, also as strings in other JSON or as cells of CSV.';
}

function readReport(path: string): Promise<Expected[]> {
  return readExpected(path).catch((error: Error) => {
    throw new UsageError(`--expect ${path} cannot be used: ${error.message.replace(/\.$/, '')}.`);
  });
}

function readPublicKeys(path: string): KeyObject[] {
  try {
    // Without the NULs of UTF-16, or the `\n` of a key that was copied from a variable or from JSON.
    const text = readFileSync(path, 'latin1')
      .replaceAll('\0', '')
      .replace(/\\+[rn]/g, '');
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
