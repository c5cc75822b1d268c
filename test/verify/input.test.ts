import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startCli, tempDirectory } from '../support/harness.js';
import { fileWith, keyPair, signedLines, verify } from '../support/trails.js';

const STAMP = '2031-03-04T05:06:07.089Z';
const each = (change) => (lines) => lines.map(change).join('\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');
/** Indents without rounding the time. */
const pretty = (text) =>
  JSON.stringify(
    JSON.parse(text.replace(/"Timestamp":(\d{19})/g, '"Timestamp":"$1"')),
    null,
    2,
  ).replace(/"(\d{19})"/g, '$1');
const docker = (log) => JSON.stringify({ log, stream: 'stdout', time: STAMP });

test.each([
  ['a byte-order mark and CRLF', (lines) => `\ufeff${lines.join('\r\n\r\n')}\r\n`],
  ['CR alone', (lines) => lines.join('\r')],
  ['UTF-16LE', (lines) => utf16(`\ufeff${lines.join('\r\n')}`)],
  ['UTF-16BE with no mark', (lines) => utf16(lines.join('\n')).swap16()],
  ['gzip', (lines) => gzipSync(lines.join('\n'))],
  [
    'other log lines',
    each(
      (line) =>
        `starting {\n{\n{"level":30,"msg":${JSON.stringify(line)}}\n${line}\n{"Attributes":{"audit":false}}`,
    ),
  ],
  ['a kubectl prefix', each((line) => `[pod/doors-1/app] ${STAMP} ${line}`)],
  [
    "containerd's split lines",
    each(
      (line) =>
        `${STAMP} stdout P ${line.slice(0, 99)}\n${STAMP} stderr F noise\n${STAMP} stdout F ${line.slice(99)}`,
    ),
  ],
  [
    "Docker's split lines",
    each((line) => `${docker(line.slice(0, 99))}\n${docker(`${line.slice(99)}\n`)}`),
  ],
  ['pretty-printing', each(pretty)],
  ['an array on one line', (lines) => `[${lines}]`],
  ['an array with a record a line', (lines) => `[${lines.join(',\n')}]`],
  ['a pretty-printed array', (lines) => pretty(`[${lines}]`)],
  [
    'a wrapper around an array',
    (lines) => pretty(`{"hits":[${lines.map((line) => `{"source":${line}}`)}]}`),
  ],
])('%s gives the result of a clean file', async (_, render) => {
  const { privateKey, keyFlag } = keyPair();
  expect(await verify(...keyFlag, fileWith(render(await signedLines(privateKey))))).toMatchObject({
    code: 0,
    records: 9,
    duplicates: 0,
  });
});

test('a trail may be spread over folders, archives and stdin', async () => {
  const { privateKey, keyFlag } = keyPair();
  const [lines, directory] = [await signedLines(privateKey), tempDirectory()];
  mkdirSync(join(directory, 'old'));
  writeFileSync(join(directory, 'old/a.log.gz'), gzipSync(lines.slice(0, 3).join('\n')));
  writeFileSync(join(directory, 'a.log'), lines.slice(3, 6).join('\n'));
  const cli = startCli(['verify', ...keyFlag, directory, '-']);
  cli.child.stdin.end(lines.slice(6).join('\n'));
  expect(await cli.ended).toMatchObject({ code: 0, stdout: 'VERIFIED  9 records in 1 stream\n' });
});

test('a legacy code page is named as the cause', async () => {
  const lines = await signedLines(keyPair().privateKey);
  const { findings } = await verify(fileWith(Buffer.from(lines.join('\n'), 'latin1')));
  expect(findings[0]).toMatchObject({
    type: 'unreadable',
    line: 2,
    message: expect.stringContaining('not UTF-8'),
  });
});

test.each([
  ['no audit records', () => [fileWith('hello\n')], /No audit records/],
  ['a missing file', () => ['nowhere.log'], /no file or folder nowhere.log/],
  [
    'a cut archive',
    () => [fileWith(gzipSync('x'.repeat(9999)).subarray(0, 20))],
    /trail.log: unexpected end/,
  ],
  ['a zip', () => [fileWith('PK\x03\x04')], /not with gzip/],
  [
    'an endless line',
    () => [fileWith(Buffer.alloc(40 << 20, 'x'))],
    /line 1 is longer than 32 MiB/,
  ],
  ['an unknown flag', () => ['--key', 'x'], /Unknown option '--key'[^]*--help/],
  [
    'a key that is none',
    () => ['--public-key', fileWith('text'), '-'],
    /not an Ed25519 public key/,
  ],
  [
    'a private key',
    () => [
      '--public-key',
      fileWith(keyPair().privateKey.export({ type: 'pkcs8', format: 'pem' })),
      '-',
    ],
    /it is a private key/,
  ],
])('%s exits with 2 and says why', async (_, args, message) => {
  expect(await verify(...args())).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
