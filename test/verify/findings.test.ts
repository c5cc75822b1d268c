import fc from 'fast-check';
import { json } from 'otel-audit/formats';
import { describe, expect, test } from 'vitest';
import { startCli } from '../support/harness.js';
import { inMemory } from '../support/processors.js';
import { fileWith, keyPair, signedLines, verifyLines } from '../support/trails.js';

/** Edits a line as an object, and keeps the digits of its time. */
function edited(line, change) {
  const record = JSON.parse(line.replace(/(?<=^\{"Timestamp":)\d+/, '"$&"'));
  change(record);
  return JSON.stringify(record);
}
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

test('any single edit, removal or insertion in a closed trail is found', async () => {
  const { privateKey, keyFlag } = keyPair();
  /** The places in a line that the hash covers, as [holder, key]. */
  const placesOf = (record) => {
    const below = (holder) =>
      Object.keys(holder).flatMap((key) => [
        [holder, key],
        ...(holder[key] && typeof holder[key] === 'object' ? below(holder[key]) : []),
      ]);
    const service = ['service.name', 'service.version', 'service.instance.id'].map((key) => [
      record.Resource,
      key,
    ]);
    return [
      ...['Timestamp', 'SeverityText', 'Body'].map((key) => [record, key]),
      ...service,
      ...below(record.Attributes),
    ];
  };
  const changeLine = (line, place, how) =>
    edited(line, (record) => {
      const places = placesOf(record);
      const [holder, key] = places[place % places.length];
      const value = holder[key];
      if (how === 'delete')
        void (Array.isArray(holder) ? holder.splice(key, 1) : delete holder[key]);
      else if (how === 'retype') holder[key] = [value];
      else if (typeof value === 'number') holder[key] = value - 1;
      else if (value && typeof value === 'object')
        holder[key] = Array.isArray(value) ? [...value, 'x'] : { ...value, x: 1 };
      else holder[key] = `${value}0`;
    });
  const tampering = fc.record({
    kind: fc.constantFrom('edit', 'edit', 'edit', 'remove', 'insert', 'append'),
    at: fc.nat(8),
    place: fc.nat(),
    how: fc.constantFrom('delete', 'retype', 'change'),
  });

  // Each case is a stream of its own, so that one run of the command judges them all.
  const cases = [];
  for (const tamper of fc.sample(tampering, { seed: 81, numRuns: 600 })) {
    const lines = await signedLines(privateKey);
    const { kind, at, place, how } = tamper;
    const { stream } = JSON.parse(lines[0]).Attributes.audit.sequence;
    const changed = changeLine(lines[at], place, how);
    if (kind === 'edit') lines[at] = changed;
    if (kind === 'remove') lines.splice(at, 1);
    if (kind === 'insert')
      lines.push(
        edited(
          changed,
          (record) =>
            (record.Attributes.audit = {
              ...record.Attributes.audit,
              sequence: { stream, number: at + 1 },
              note: 'x',
            }),
        ),
      );
    if (kind === 'append')
      lines.push(edited(lines[at], (record) => (record.Attributes.audit.sequence.number = 10)));
    cases.push({ tamper, stream, lines });
  }
  const untouched = await signedLines(privateKey);
  const { streams } = await verifyLines(
    [...cases.flatMap(({ lines }) => lines), ...untouched],
    ...keyFlag,
  );
  const clean = streams
    .filter(({ findings }) => findings === 0)
    .map(({ stream }) => cases.find((each) => each.stream === stream)?.tamper ?? 'untouched');
  expect(clean).toEqual(['untouched']);
});
