import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startCli } from '../support/harness.js';
import { edited, fileWith, keyPair, signedLines } from '../support/trails.js';

const withSmallHeap = (...args) =>
  startCli(['verify', ...args], { env: { NODE_OPTIONS: '--max-old-space-size=256' } }).ended;
const nested = (depth) => `{"audit":${'['.repeat(depth)}${']'.repeat(depth)}}`;
const manyMaps = () =>
  Array.from({ length: 1e4 }, (_, map) => {
    const members = Array.from({ length: 100 }, (__, key) => `"k${map}_${key}":0`);
    return `{${members}}`;
  });

test.each([
  ['nesting 5 million deep', () => nested(5e6), /line 1 is nested over 500 deep/],
  ['10 million maps on a line', () => '{}'.repeat(1e7), /line 1 has over 300,000 JSON documents/],
  [
    '10 million maps in a list',
    () => `{"a":[${'{},'.repeat(1e7)}0]}`,
    /line 1 has over 3,000,000 JSON/,
  ],
  [
    'the same in strings',
    () => JSON.stringify({ a: Array(4).fill(`{"audit":[${'{},'.repeat(5e5)}0]}`) }),
    /line 1 has over 3,000,000 JSON/,
  ],
  [
    'long names for many fields',
    () => JSON.stringify({ ['k'.repeat(1e6)]: { ...Array(1000).fill(0) } }),
    /characters of field names/,
  ],
  ['a map of very many keys', () => JSON.stringify({ ...Array(4e5).fill(0) }), /different keys/],
  ['a million keys over many maps', () => `{"a":[${manyMaps()}]}`, /300,000 different keys/],
  [
    'a million keys in strings',
    () => JSON.stringify({ a: manyMaps().map((map) => `{"audit":${map}}`) }),
    /300,000 different keys/,
  ],
  [
    'a few keys in very many orders',
    () => {
      const rest = Array.from({ length: 120 }, (_, key) => `"k${key}":0.5`);
      const maps = Array.from(
        { length: 12_000 },
        (_, at) => `{"a${at % 100}":0,"b${Math.floor(at / 100)}":0,${rest}}`,
      );
      return `{"a":[${maps}]}`;
    },
    /300,000 different keys or orders of keys/,
  ],
  ['a row of 20 million cells', () => `sep=,\n${','.repeat(2e7)}`, /line 2 has over .* in one row/],
  [
    'an archive of blank space',
    () => gzipSync(`${' '.repeat(99_999)}\n`.repeat(400)),
    /expands to over 400 times/,
  ],
  ['split lines that never end', () => '1 stdout P x\n'.repeat(3e5), /split lines that never end/],
])('%s is refused in a 256 MB heap', async (_, content, message) => {
  expect(await withSmallHeap(fileWith(content()))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test('a record at the limits gets a verdict in a 256 MB heap', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const large = edited(lines[2], ({ Attributes }) => {
    Attributes.flag = [JSON.parse(nested(490)), 'many'];
  }).replace('"many"', `[${'{},'.repeat(1.49e6)}0]`);
  expect(await withSmallHeap(...keyFlag, fileWith(lines.with(2, large).join('\n')))).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^FAILED {2}1 finding \(1 altered\)/),
  });
});

test('a million copies of one record get a verdict in a 256 MB heap', async () => {
  const sequence = { stream: 's', number: 1 };
  const line = JSON.stringify({ Timestamp: 1, Attributes: { audit: { sequence } } });
  expect(await withSmallHeap(fileWith(`${line}\n`.repeat(1e6)))).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('999,999 identical duplicates'),
  });
});
