import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { csv, docker, EXPORTS, otlp, STAMP } from '../support/exports.js';
import { startCli, tempDirectory } from '../support/harness.js';
import { fileWith, keyPair, signedLines, verify } from '../support/trails.js';

const each = (change) => (lines) => lines.map(change).join('\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');
/** Indents without rounding the time. */
const pretty = (text) =>
  JSON.stringify(
    JSON.parse(text.replace(/"Timestamp":(\d{19})/g, '"Timestamp":"$1"')),
    null,
    2,
  ).replace(/"(\d{19})"/g, '$1');
const rows = (lines) => [
  ['time', 'note', 'raw'],
  ...lines.map((line) => [STAMP, 'two\nlines', line]),
];
const partsOf = (line) => line.match(/.{1,99}/gsu);

test.each([
  ...Object.entries(EXPORTS),
  ['a byte-order mark and CRLF', (lines) => `\ufeff${lines.join('\r\n\r\n')}\r\n`],
  ['CR alone', (lines) => lines.join('\r')],
  ['UTF-16LE', (lines) => utf16(`\ufeff${lines.join('\r\n')}`)],
  ['UTF-16BE with no mark', (lines) => utf16(lines.join('\n')).swap16()],
  ['a time with a point', each((line) => line.replace(/\d+/, '$&.0'))],
  ['gzip', (lines) => gzipSync(lines.join('\n'))],
  [
    'other log lines',
    each(
      (line) =>
        `starting {\n{\n{"level":30,"msg":"sampling immunity token: ?","audit":{"auditId":1}}\n${line}\n{"Attributes":{"audit":false}}`,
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
  ["Docker's lines in many parts", each((line) => partsOf(`${line}\n`).map(docker).join('\n'))],
  [
    "Fluent Bit's marked parts among ordinary lines",
    each((line) =>
      [['starting {"a', 'F'], ...partsOf(line).map((log) => [log, 'P']), ['', 'F']]
        .map(([log, _p]) => JSON.stringify({ log, _p, stream: 'stdout' }))
        .join('\n'),
    ),
  ],
  ['entries with neither mark nor line end', each((line) => `${docker('ready')}\n${docker(line)}`)],
  [
    'a kubectl prefix in a string',
    each((line) => JSON.stringify({ m: `[pod/doors-1/app] ${STAMP} ${line}` })),
  ],
  [
    'a syslog prefix in a string',
    each((line) => JSON.stringify({ m: `Mar  4 05:06:07 h app[1]: ${line}` })),
  ],
  [
    "containerd's split lines in strings",
    each((line) =>
      [`P ${line.slice(0, 99)}`, `F ${line.slice(99)}`]
        .map((part) => JSON.stringify({ message: `${STAMP} stdout ${part}` }))
        .join('\n'),
    ),
  ],
  ["journald's list of bytes", each((line) => JSON.stringify({ MESSAGE: [...Buffer.from(line)] }))],
  ['a string in a string', each((line) => JSON.stringify({ message: docker(`${line}\n`) }))],
  ['OTLP in a string', each((line) => JSON.stringify({ value: otlp(line) }))],
  [
    'the body of an ordinary OTLP record',
    each((stringValue) =>
      JSON.stringify({
        resourceLogs: [{ scopeLogs: [{ logRecords: [{ body: { stringValue } }] }] }],
      }),
    ),
  ],
  ['an indented list of strings', (lines) => JSON.stringify(lines, null, 2)],
  [
    'CSV with semicolons, a mark and a title',
    (lines) => `\ufeffAudit, March\r\n${csv(rows(lines), ';')}`,
  ],
  ['CSV with tabs, in UTF-16', (lines) => utf16(`\ufeff${csv(rows(lines), '\t')}`)],
  ['CSV that declares its separator', (lines) => `sep=|\n${csv(rows(lines), '|')}`],
  ['CSV of one column, with no header', (lines) => csv(lines.map((line) => [line]))],
  ['compressed CSV', (lines) => gzipSync(csv(rows(lines)))],
  ['pretty-printing', each(pretty)],
  ['an array on one line', (lines) => `[${lines}]`],
  ['an array with a record a line', (lines) => `[${lines.join(',\n')}]`],
  ['a wrapper with a record a line', (lines) => `{"hits":[\n${lines.join(',\n')}\n]}`],
  ['a line break after each member', each((line) => line.replaceAll('","', '",\n"'))],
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
  expect(await cli.ended).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^VERIFIED  9 records in 1 stream\n/),
  });
});

test.each([
  ['the older file is named last', '0.log.20310304-050607', '0.log'],
  ['the older file is named first', 'a.log', 'b.log'],
])('a record that is split over two rotated files is rejoined when %s', async (_, older, newer) => {
  const { privateKey, keyFlag } = keyPair();
  const directory = tempDirectory();
  const whole = (line) => `${STAMP} stdout F ${line}\n`;
  for (const pod of ['one', 'two']) {
    const lines = await signedLines(privateKey);
    const split = Buffer.from(lines[2]);
    const within = split.indexOf('🚪') + 2;
    const write = (name, ...parts) =>
      writeFileSync(
        join(directory, pod, name),
        Buffer.concat(parts.map((part) => Buffer.from(part))),
      );
    mkdirSync(join(directory, pod));
    write(
      older,
      ...lines.slice(0, 2).map(whole),
      `${STAMP} stdout P `,
      split.subarray(0, within),
      '\n',
    );
    write(newer, `${STAMP} stdout F `, split.subarray(within), '\n', ...lines.slice(3).map(whole));
  }
  expect(await verify(...keyFlag, directory)).toMatchObject({ code: 0, records: 18 });
});

test('CSV may be in Windows-1252', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey, { context: { fee: 'Øst 5 €' } });
  const bytes = Buffer.from(csv(rows(lines)).replaceAll('€', '\x80'), 'latin1');
  expect(await verify(...keyFlag, fileWith(bytes))).toMatchObject({ code: 0, records: 9 });
});

test('a key may have its line ends written as \\n', async () => {
  const { privateKey, publicKey } = keyPair();
  const key = fileWith(JSON.stringify(publicKey.export({ type: 'spki', format: 'pem' })));
  const trail = fileWith((await signedLines(privateKey)).join('\n'));
  expect(await verify('--public-key', key, trail)).toMatchObject({
    code: 0,
    signaturesChecked: true,
  });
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
  [
    'bytes after an archive',
    () => [fileWith(Buffer.concat([gzipSync('x'), Buffer.from('\0more')]))],
    /bytes after the end/,
  ],
  [
    'UTF-8 after UTF-16',
    () => [
      fileWith(Buffer.concat([utf16('\ufeffa\n'), Buffer.from('(sampling immunity token: 1)')])),
    ],
    /mixes UTF-16 with UTF-8/,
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
