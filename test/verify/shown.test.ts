import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { csv, flatRow, otlp, typedHit } from '../support/exports.js';
import { projectRoot } from '../support/harness.js';
import {
  edited,
  fileWith,
  forged,
  keyPair,
  signedLines,
  verify,
  verifyLines,
} from '../support/trails.js';

const EVENT = { before: { a: 1 }, after: { a: 2 }, context: { fee: 12.5, host: 'mine' } };

const row = (change) => (line) => JSON.stringify({ ...flatRow(line), ...change });
const hit = (change) => (line) => {
  const document = typedHit(line);
  change(document._source, document);
  return JSON.stringify(document);
};
const otlpWithCopy = (copyOf) => (line) =>
  otlp(edited(line, ({ Attributes }) => (Attributes['log.record.original'] = copyOf(line))));

/** Gives each case a stream, in which it renders record #3. Returns the types of finding by case. */
async function outcomesOf(cases) {
  const { privateKey, keyFlag } = keyPair();
  const files = {};
  for (const [name, render] of Object.entries(cases)) {
    const lines = await signedLines(privateKey, EVENT);
    files[name] = fileWith(lines.with(2, render(lines[2])).join('\n'));
  }
  const { findings, records } = await verify(...keyFlag, ...Object.values(files));
  expect(records).toBe(9 * Object.keys(cases).length);
  const typesIn = (file) => findings.filter((each) => (each.file ?? each.records[0].file) === file);
  return Object.entries(files).map(([name, file]) => [
    name,
    typesIn(file).map(({ type, from }) => `${type} ${from}`),
  ]);
}

test('a field beside the copy may be absent, or equal as text or as parsed JSON', async () => {
  const cases = {
    'no fields': (line) => JSON.stringify({ 'log.record.original': line }),
    'one absent': row({ 'audit.actor.actorUID': undefined }),
    'a typed number': row({ 'audit.sequence.number': 3 }),
    'JSON in another spelling': row({
      'audit.changes': '[ {"new":"2", "old":"1", "path":"\\u0061"} ]',
      fee: '12.50',
    }),
    'a list by its members': row({ 'audit.changes{}.path': 'a', 'audit.changes.0.new': '2' }),
    "the store's own field": row({ host: 'indexer-1', region: 'north' }),
    'a partial node': hit((source) => delete source.Attributes.audit.sequence),
    'fields as lists': hit(
      (_, whole) => (whole.fields = { 'Attributes.audit.actor.actorUID': ['u1'] }),
    ),
    'a time to the millisecond': hit(
      (source) => (source['@timestamp'] = source['@timestamp'].replace('456790', '')),
    ),
    'a local time': hit((source) => (source['@timestamp'] = new Date().toLocaleString('en-US'))),
    'a parsed line beside its text': (message) =>
      JSON.stringify({ ...JSON.parse(message), message }),
    'OTLP with its copy': otlpWithCopy((line) => line),
  };
  expect(await outcomesOf(cases)).toEqual(Object.keys(cases).map((name) => [name, []]));
});

test('a field beside the copy that differs, or is extra, is altered', async () => {
  const cases = {
    'an actor': row({ 'audit.actor.actorUID': 'mallory' }),
    'an emptied actor': row({ 'audit.actor.actorUID': '' }),
    'an actor in quotes': row({ 'audit.actor.actorUID': '"u1"' }),
    'an extra field': row({ 'audit.approvedBy': 'the board' }),
    'a prefixed field': row({ 'fields.audit.actor.actorUID': 'mallory' }),
    'a list': row({ 'audit.changes': '[]' }),
    'a key twice in a list': row({
      'audit.changes': '[{"path":"b","path":"a","old":"1","new":"2"}]',
    }),
    context: row({ fee: '13' }),
    'the message': row({ _msg: 'Nothing' }),
    'the service': row({ 'service.name': 'other' }),
    'a typed actor': hit((source) => (source.Attributes.audit.actor.actorUID = 'mallory')),
    'a typed extra': hit((source) => (source.Attributes.audit.denied = true)),
    'a typed list': hit((source) => source.Attributes.audit.changes.pop()),
    'the time': hit(
      (source) => (source['@timestamp'] = source['@timestamp'].replace('790Z', '791Z')),
    ),
    'a time that is none': hit((source) => (source['@timestamp'] = `9${source['@timestamp']}`)),
    'the body': hit((source) => (source.Body = 'Nothing')),
    'the resource': hit((source) => (source.Resource['service.name'] = 'other')),
    'a field of the hit': hit(
      (_, whole) => (whole.fields = { 'Attributes.audit.actor.actorUID': ['mallory'] }),
    ),
    'a field beside a map': (line) =>
      `{"record":${line},"Attributes.audit.actor.actorUID":"mallory"}`,
    'a field before a line break': (line) =>
      row({ 'audit.actor.actorUID': 'mallory', last: 1 })(line).replace(
        ',"log.record.original"',
        '\n$&',
      ),
    'a field among line breaks': (line) =>
      `[1,{"audit"\n\n:{"outcome"\n:"failure"},"copy":\n${line}\n}]`,
    'the copy and the field alike': (line) => JSON.stringify(flatRow(forged(line))),
    'the copy in OTLP': otlpWithCopy(forged),
    'a cut copy in OTLP': otlpWithCopy((line) => line.slice(0, -9)),
    'a field on the OTLP scope': (line) =>
      otlp(line).replace(
        '"logRecords"',
        '"scope":{"attributes":[{"key":"audit.action","value":{}}]},$&',
      ),
  };
  expect(await outcomesOf(cases)).toEqual(Object.keys(cases).map((name) => [name, ['altered 3']]));
});

test('a column of CSV is compared too, and the finding names it', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const rows = lines.map((line, at) => [at === 2 ? 'mallory' : '', line]);
  const { findings } = await verify(
    ...keyFlag,
    fileWith(csv([['audit.actor.actorUID', 'raw'], ...rows])),
  );
  expect(findings).toMatchObject([
    { type: 'altered', from: 3, message: expect.stringContaining('"audit.actor.actorUID"') },
  ]);
});

test('a row with no copy names the overlay, alone or among others', async () => {
  const lines = await signedLines(keyPair().privateKey);
  const bare = row({ 'log.record.original': undefined, _msg: undefined });
  const message = expect.stringContaining('keep-original.yaml');
  expect(await verifyLines(lines.map(bare))).toMatchObject({ code: 2, stderr: message });
  expect(await verifyLines([...lines, bare(forged(lines[2]))])).toMatchObject({
    code: 1,
    findings: [{ type: 'unreadable', line: 10, message }],
  });
});

test('a row is not passed over because its id and its sequence were taken out', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const rows = [
    { 'audit.actor.actorUID': 'mallory' },
    { _msg: flatRow(lines[2])['_msg'], 'audit.action': 'Other' },
    { 'log.record.original': lines[2] + lines[2], 'audit.action': 'Other' },
    { 'log.record.original': [lines[2], lines[2]], _msg: 'Other' },
    { message: [lines[2], lines[2]], audit: { outcome: 'failure' } },
  ].map((each) => JSON.stringify(each));
  expect((await verifyLines([...rows, ...lines], ...keyFlag)).found).toEqual(
    rows.map((_, at) => `unreadable ${at + 1}`),
  );
});

test.each(['victorialogs.jsonl', 'opensearch.json'])(
  'a stored export of version 1 verifies, and not once a field is edited: %s',
  async (name) => {
    const fixture = (file) => join(projectRoot, 'test/fixtures/original-v1', file);
    const keyFlag = ['--public-key', fixture('public.pem')];
    expect(await verify(...keyFlag, fixture(name))).toMatchObject({ code: 0, records: 5 });
    const text = readFileSync(fixture(name), 'utf8').replace('"192.0.2.1"', '"192.0.2.2"');
    expect((await verify(...keyFlag, fileWith(text))).found).toEqual(['altered 2-2']);
  },
);
