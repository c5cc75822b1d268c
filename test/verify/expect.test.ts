import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { projectRoot, startCli } from '../support/harness.js';
import {
  fileWith,
  forged,
  keyPair,
  parsed,
  resigned,
  signedLines,
  verify,
  verifyLines,
} from '../support/trails.js';

const fixture = (path) => join(projectRoot, 'test/fixtures', path);
const streamOf = (lines) => parsed(lines[0]).Attributes.audit.sequence.stream;

async function reportOn(lines, ...args) {
  const { stdout } = await startCli(['verify', '--json', ...args, fileWith(lines.join('\n'))])
    .ended;
  return ['--expect', fileWith(stdout, 'report.json')];
}

/** Three streams, one after the other, and a report on them. */
async function history() {
  const { privateKey, keyFlag } = keyPair();
  const streams = [];
  while (streams.length < 3)
    streams.push(await sleep(3).then(() => signedLines(privateKey, { timestamp: undefined })));
  return {
    privateKey,
    streams,
    flags: [...keyFlag, ...(await reportOn(streams.flat(), ...keyFlag))],
  };
}

test('a stream that was removed whole is missing', async () => {
  const { streams, flags } = await history();
  expect(await verifyLines(streams.flat(), ...flags)).toMatchObject({
    code: 0,
    expected: { checked: 3 },
  });
  expect(await verifyLines([...streams[0], ...streams[2]], ...flags)).toMatchObject({
    code: 1,
    findings: [{ type: 'missing', stream: streamOf(streams[1]), from: 1, to: 9 }],
  });
  expect(await verifyLines([], ...flags)).toMatchObject({ code: 1, findingCounts: { missing: 3 } });
});

test('history that a holder of the key rewrote is altered', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const early = await reportOn(lines.slice(0, 7), '--window', ...keyFlag);
  const rewritten = resigned(lines.with(6, forged(lines[6])), privateKey);
  expect(await verifyLines(rewritten, ...keyFlag)).toMatchObject({ code: 0 });
  expect(await verifyLines(lines, ...keyFlag, ...early)).toMatchObject({ code: 0 });
  expect(await verifyLines(rewritten, ...keyFlag, ...early)).toMatchObject({
    code: 1,
    found: ['altered 7-7'],
  });
  expect(await verifyLines(lines.slice(0, 5), ...keyFlag, ...early)).toMatchObject({
    found: ['tail 5-5', 'missing 7-7'],
  });
});

test('with a window, what lies inside must be there and the rest is listed', async () => {
  const { streams, flags } = await history();
  const [first, middle, last] = streams;
  expect(await verifyLines([...middle.slice(4), ...last], '--window', ...flags)).toMatchObject({
    code: 0,
    expected: {
      checked: 2,
      notChecked: expect.arrayContaining([
        expect.objectContaining({ stream: streamOf(first), reason: 'it lies outside the window' }),
        expect.objectContaining({ stream: streamOf(middle), reason: '#1 outside the window' }),
      ]),
    },
  });
  expect(await verifyLines([...first, ...last], '--window', ...flags)).toMatchObject({
    code: 1,
    findings: [{ type: 'missing', stream: streamOf(middle) }],
  });
});

test.each([
  ['report-v1', 1],
  ['report-v2', 0],
])('a stored %s still works', async (name, presenceOnly) => {
  const flags = [
    '--public-key',
    fixture('trail-v1/public.pem'),
    '--expect',
    fixture(`${name}/report.json`),
  ];
  expect(await verify(...flags, fixture('trail-v1/trail.log'))).toMatchObject({
    code: 0,
    expected: { checked: 1, presenceOnly },
  });
  const { privateKey, keyFlag } = keyPair();
  expect(await verifyLines(await signedLines(privateKey), ...keyFlag, ...flags)).toMatchObject({
    found: ['missing 1-5'],
  });
});

test('a report may be as PowerShell saves it', async () => {
  const text = readFileSync(fixture('report-v2/report.json'), 'utf8');
  const report = fileWith(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'));
  expect(await verify('--expect', report, fixture('trail-v1/trail.log'))).toMatchObject({
    code: 0,
    expected: { checked: 1 },
  });
});

test.each([
  ['VERIFIED  9 records in 1 stream', /not the output of "otel-audit verify --json"/],
  ['{"verified":true,"streams":[{}]}', /not the output of/],
  ['{"version":3}', /newer format version/],
])('the report %s is refused', async (text, message) => {
  expect(await verify('--expect', fileWith(text), fixture('trail-v1/trail.log'))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
