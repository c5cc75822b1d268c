import { json } from 'otel-audit/formats';
import { describe, expect, test } from 'vitest';
import { startCli } from '../support/harness.js';
import { inMemory } from '../support/processors.js';
import {
  edited,
  fileWith,
  forged,
  keyPair,
  resigned,
  signedLines,
  verify,
  verifyLines,
} from '../support/trails.js';

const edit = (number, change) => (lines) =>
  lines.with(number - 1, edited(lines[number - 1], change));
const stripped = (line) =>
  edited(
    line,
    ({ Attributes: { audit } }) => (delete audit.checkpoint, delete audit.sequence.previousHash),
  );

test.each([
  ['nothing', (lines) => lines, []],
  ['any order and duplicates', (lines) => [...lines, ...lines].reverse(), []],
  ['a gap', (lines) => lines.toSpliced(2, 2), ['missing 3-4']],
  ['a missing start', (lines) => lines.slice(2), ['missing 1-2']],
  [
    'an edit',
    edit(3, (record) => (record.Attributes.audit.actor.actorUID = 'other')),
    ['altered 3-3'],
  ],
  [
    'one nanosecond',
    (lines) => lines.with(1, lines[1].replace('123456789', '123456788')),
    ['altered 2-2'],
  ],
  [
    'a shadowing attribute',
    edit(3, (record) => (record.Attributes['audit.actor.actorUID'] = 'other')),
    ['altered 3-3'],
  ],
  [
    'a second record with one number',
    (lines) => [...lines, edited(lines[2], (record) => (record.Body = 'other'))],
    ['conflict 3-3'],
  ],
  [
    'an edited checkpoint',
    edit(5, (record) => (record.Body = 'other')),
    ['bad-signature 5-5', 'altered 5-5'],
  ],
  ['stripped signatures', (lines) => lines.map(stripped), ['unsigned 1-9']],
  ['a cut end', (lines) => lines.slice(0, 7), ['tail 6-7']],
  ['an end cut back to a checkpoint', (lines) => lines.slice(0, 5), ['tail 5-5']],
  [
    'a record with no sequence',
    (lines) => [...lines, edited(lines[2], (record) => delete record.Attributes.audit.sequence)],
    ['unsequenced 10'],
  ],
  [
    'a key that stands twice',
    (lines) => lines.with(2, lines[2].replace('"actorUID"', '"actorUID":"other","actorUID"')),
    ['unreadable 3', 'missing 3-3'],
  ],
  [
    'a forgery with escaped keys',
    (lines) => [...lines, lines[2].replace('"u1"', '"other"').replaceAll('"audit', '"\\u0061udit')],
    ['conflict 3-3'],
  ],
  [
    "a forgery dressed as Docker's",
    (lines) => [
      ...lines,
      edited(lines[2], (record) =>
        Object.assign(record, { Body: 'other', log: '\n', stream: 'stdout' }),
      ),
    ],
    ['conflict 3-3'],
  ],
  [
    'OTLP in another spelling',
    (lines) => [...lines, '{"resourceLogs":[{"scope_logs":[{"key":"audit"}]}]}'],
    ['unreadable 10'],
  ],
  ['a torn line', (lines) => [...lines, lines[2].slice(0, -30)], ['unreadable 10']],
  ['the end of a torn line', (lines) => [...lines, lines[2].slice(400)], ['unreadable 10']],
  [
    'a torn line that was written again',
    (lines) => lines.with(2, lines[2].slice(0, -40) + lines[2]),
    [],
  ],
  [
    'a forgery before the record',
    (lines) => lines.with(2, `${forged(lines[2])}{}${lines[2]}`),
    ['conflict 3-3'],
  ],
  [
    'a forgery after the record',
    (lines) => lines.with(2, `${lines[2]} } ${forged(lines[2])}`),
    ['conflict 3-3'],
  ],
  [
    'a damaged forgery before the record',
    (lines) => lines.with(2, `${forged(lines[2]).slice(0, -1)}#${lines[2]}`),
    ['unreadable 3'],
  ],
  [
    'a dotted field beside the record',
    edit(3, (record) => (record['Attributes.audit.actor.actorUID'] = 'mallory')),
    ['altered 3-3'],
  ],
  [
    'a dotted context field beside the record',
    edit(3, (record) => (record['Attributes.flag'] = true)),
    ['altered 3-3'],
  ],
  [
    'a dotted service beside the record',
    edit(3, (record) => (record['Resource.service.name'] = 'other')),
    ['altered 3-3'],
  ],
  [
    'an audit field on the resource',
    edit(3, ({ Resource }) => (Resource['audit.actor.actorUID'] = 'mallory')),
    ['altered 3-3'],
  ],
  [
    'an audit node on the resource',
    edit(3, ({ Resource }) => (Resource.audit = { outcome: 'failure' })),
    ['altered 3-3'],
  ],
  [
    'a resource attribute that only starts alike',
    edit(3, ({ Resource }) => (Resource['audit.tier'] = 'gold')),
    [],
  ],
  [
    'a forgery dressed as another format',
    (lines) => [
      ...lines,
      edited(forged(lines[2]), (record) =>
        Object.assign(record, {
          auditEvent: true,
          timestamp: '',
          level: '',
          message: '',
          recordID: '',
        }),
      ),
    ],
    ['conflict 3-3'],
  ],
  [
    'a forgery in a member of a record',
    (lines) => lines.with(2, `${lines[2].slice(0, -1)},"also":[${forged(lines[2])}]}`),
    ['conflict 3-3'],
  ],
  [
    'a forgery that is a key beside a record',
    (lines) => lines.with(2, JSON.stringify({ message: lines[2], [forged(lines[2])]: 1 })),
    ['conflict 3-3'],
  ],
  [
    'a forgery under a key that stands twice',
    (lines) => [...lines, `{"message":${JSON.stringify(forged(lines[2]))},"message":""}`],
    ['unreadable 10'],
  ],
  [
    "an edited time, with a decoy that has the true one's digits",
    (lines) =>
      lines.with(
        1,
        `{"x":${lines[1].split(',')[0]}},${lines[1].slice(1).replace('123456789', '123456788')}`,
      ),
    ['altered 2-2'],
  ],
  [
    'null turned into a number past a double',
    (lines) => lines.with(2, lines[2].replace('null', '1e999')),
    ['unreadable 3', 'missing 3-3'],
  ],
])('%s is told apart', async (_, change, found) => {
  const { privateKey, keyFlag } = keyPair();
  expect(await verifyLines(change(await signedLines(privateKey)), ...keyFlag)).toMatchObject({
    code: found.length > 0 ? 1 : 0,
    found,
  });
});

test('each key in use must be given', async () => {
  const [old, current] = [keyPair(), keyPair()];
  const lines = [
    ...(await signedLines(old.privateKey)),
    ...(await signedLines(current.privateKey)),
  ];
  expect(await verifyLines(lines, ...current.keyFlag)).toMatchObject({
    code: 1,
    found: ['unknown-key 1-9'],
  });
  expect(await verifyLines(lines, ...current.keyFlag, ...old.keyFlag)).toMatchObject({
    code: 0,
    records: 18,
  });
});

test('a window may start and end in the middle, but not have a hole', async () => {
  const { privateKey, keyFlag } = keyPair();
  const window = (await signedLines(privateKey)).slice(2, 7);
  expect(await verifyLines(window, ...keyFlag)).toMatchObject({
    found: ['missing 1-2', 'tail 6-7'],
  });
  expect(await verifyLines(window, '--window', ...keyFlag)).toMatchObject({
    code: 0,
    streams: [{ first: 3, last: 7, pending: 2 }],
  });
  const { stdout } = await startCli(['verify', '--window', ...keyFlag, fileWith(window.join('\n'))])
    .ended;
  expect(stdout).toMatch(/^VERIFIED  3 of 5 records/);
  const unchained = window.with(4, stripped(window[4]));
  expect(await verifyLines(unchained, '--window', ...keyFlag)).toMatchObject({
    found: ['altered 7-7'],
  });
  expect(await verifyLines(window.toSpliced(1, 1), '--window', ...keyFlag)).toMatchObject({
    found: ['missing 4-4'],
  });
});

test('attributes added on the way are listed as not covered', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = (await signedLines(privateKey)).map((line) =>
    edited(line, (record) => ((record.Attributes.region = 'north'), (record.Resource.pod = 'p'))),
  );
  expect(await verifyLines(lines, ...keyFlag)).toMatchObject({ code: 0, notCovered: ['region'] });
});

describe('with no key', () => {
  test('gaps are given with the times around them, and text from the input is escaped', async () => {
    const { recordOf } = inMemory();
    const lines = [1, 2, 3, 4].map((second) =>
      json(recordOf({ timestamp: second * 1000 })).replace('unknown_service', '\\u001b[2J'),
    );
    expect(await verifyLines(lines)).toMatchObject({ code: 0, signaturesChecked: false });
    const { code, stdout } = await startCli(['verify', fileWith([lines[0], lines[3]].join('\n'))])
      .ended;
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /^FAILED {2}1 finding[^]*\\u001b\[2J[^]*#2 to #3: 2 records are missing between 1970-01-01T00:00:01.000Z and 1970-01-01T00:00:04.000Z/,
    );
    expect(stdout).not.toContain('\x1b');
  });
});

test('a finding names the file and line of its records', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const file = fileWith(['', ...lines.with(2, forged(lines[2]))].join('\n'));
  expect((await verify(...keyFlag, file)).findings).toMatchObject([
    { records: [{ number: 3, file, line: 4 }] },
  ]);
});

test('a stream has one key, even if a second was given', async () => {
  const [own, second] = [keyPair(), keyPair()];
  const lines = await signedLines(own.privateKey);
  const rewritten = resigned(lines.with(6, forged(lines[6])), second.privateKey, 5);
  expect(await verifyLines(rewritten, ...own.keyFlag, ...second.keyFlag)).toMatchObject({
    code: 1,
    found: ['bad-signature 9-9'],
    findings: [{ message: expect.stringContaining('one key') }],
  });
});

test.each([
  [23, []],
  [25, ['tail 2-4']],
])(
  'in a window, unsigned records %i hours after the last checkpoint give %j',
  async (hours, found) => {
    const { privateKey, keyFlag } = keyPair();
    const lines = await signedLines(privateKey, { timestamp: Date.now() + hours * 3_600_000 });
    expect(await verifyLines(lines.slice(0, 4), '--window', ...keyFlag)).toMatchObject({ found });
  },
);

describe('the likely cause is named', () => {
  const throughCodePage = (line) => Buffer.from(line).toString('latin1');
  test.each([
    ['Docker', (line) => line.replace('Ø', '\ufffd\ufffd'), /Docker splits a line at 16 KiB/],
    ['Windows-1252', throughCodePage, /code page, as PowerShell/],
    ['code page 437', (line) => line.replace('Ø', '├ÿ'), /code page, as PowerShell/],
    ['ASCII', (line) => line.replace(/[^ -~]/g, '?'), /code page.*PowerShell/],
    ['jq', (line) => JSON.stringify(JSON.parse(line)), /rounded, as jq/],
    ['an edit', forged, /next record carries$/],
  ])('after %s', async (_, spoil, message) => {
    const { privateKey, keyFlag } = keyPair();
    const lines = await signedLines(privateKey);
    expect((await verifyLines(lines.with(2, spoil(lines[2])), ...keyFlag)).findings).toMatchObject([
      { type: 'altered', message: expect.stringMatching(message) },
    ]);
  });

  test('for an export that starts in mid stream, and for an unknown key', async () => {
    const lines = await signedLines(keyPair().privateKey);
    const { keyId } = JSON.parse(lines[0]).Attributes.audit.checkpoint;
    expect((await verifyLines(lines.slice(2), ...keyPair().keyFlag)).findings).toMatchObject([
      { type: 'missing', message: expect.stringContaining('--window') },
      { type: 'unknown-key', message: expect.stringContaining(keyId) },
    ]);
  });
});
