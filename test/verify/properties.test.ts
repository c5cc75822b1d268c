import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EXPORTS, flatRow } from '../support/exports.js';
import { tempDirectory } from '../support/harness.js';
import {
  canonicalForm,
  edited,
  keyPair,
  parsed,
  signedLines,
  verify,
  verifyLines,
} from '../support/trails.js';

/** Judges many exports in one run. Each has a `stream` and a `text`. Returns those with no finding. */
async function passingOf(cases, keyFlag) {
  const directory = tempDirectory();
  cases.forEach(({ text }, at) => writeFileSync(join(directory, `${at}`), text));
  const { streams, findings, stderr } = await verify(...keyFlag, directory);
  expect(stderr).toBe('');
  const failed = new Set(findings.map(({ file }) => file));
  const clean = new Set(streams.filter((each) => each.findings === 0).map(({ stream }) => stream));
  return cases.filter(
    ({ stream }, at) => clean.has(stream) && !failed.has(join(directory, `${at}`)),
  );
}

const streamOf = (lines) => parsed(lines[0]).Attributes.audit.sequence.stream;

function fromOtlp(value = {}) {
  if (value.kvlistValue)
    return Object.fromEntries(
      value.kvlistValue.values.map(({ key, value }) => [key, fromOtlp(value)]),
    );
  if (value.arrayValue) return value.arrayValue.values.map(fromOtlp);
  return value.intValue ? JSON.parse(value.intValue) : (Object.values(value)[0] ?? null);
}

/** What a plain JSON reader shows of the covered fields in one line of each form. */
const READERS = {
  'json lines': (line) => canonicalForm(parsed(line)),
  journald: (line) => canonicalForm(parsed(JSON.parse(line).MESSAGE)),
  OTLP(line) {
    const [{ resource, scopeLogs }] = JSON.parse(line).resourceLogs;
    const [{ timeUnixNano, severityText, body, attributes }] = scopeLogs[0].logRecords;
    const mapOf = (values) => fromOtlp({ kvlistValue: { values } });
    return canonicalForm({
      Timestamp: timeUnixNano,
      SeverityText: severityText,
      Body: fromOtlp(body),
      Resource: mapOf(resource.attributes),
      Attributes: mapOf(attributes),
    });
  },
  // A field that is absent shows nothing false.
  'flattened rows'(line) {
    const row = JSON.parse(line);
    const copy = Object.values(row).at(-1);
    const whole = flatRow(copy);
    const isFalse = (name) => name.startsWith('audit.') && row[name] !== whole[name];
    return [canonicalForm(parsed(copy)), Object.keys(row).filter(isFalse)];
  },
};

test.each(Object.keys(READERS))(
  'in %s, no edit of the text that changes what a reader shows leaves it verified',
  async (form) => {
    const { privateKey, keyFlag } = keyPair();
    const edits = fc.record({
      line: fc.nat(8),
      at: fc.nat(),
      removed: fc.nat(2),
      put: fc.constantFrom(...'07xe.-" ,:{}[]', '', '\\n', '\\u0041', '\\', '\ud800', '","x":"'),
    });
    const shown = (text) => {
      try {
        return text.split('\n').map(READERS[form]);
      } catch {
        return 'nothing';
      }
    };
    const cases = [];
    for (const edit of [undefined, ...fc.sample(edits, { seed: 82, numRuns: 200 })]) {
      const lines = await signedLines(privateKey, { context: { n: [1.5, null, 'Øst', true] } });
      const rendered = EXPORTS[form](lines).split('\n');
      const honest = shown(rendered.join('\n'));
      let change = 'none';
      if (edit) {
        const old = rendered[edit.line];
        const at = edit.at % old.length;
        rendered[edit.line] = (
          old.slice(0, at) +
          edit.put +
          old.slice(at + edit.removed)
        ).toWellFormed();
        change = rendered[edit.line].slice(Math.max(0, at - 30), at + 30);
      }
      const text = rendered.join('\n');
      if (!edit || !isDeepStrictEqual(shown(text), honest))
        cases.push({ change, text, stream: streamOf(lines) });
    }
    expect(cases.length).toBeGreaterThan(80);
    expect((await passingOf(cases, keyFlag)).map(({ change }) => change)).toEqual(['none']);
  },
);

test('whatever is logged, every form of an honest export verifies', async () => {
  const { privateKey, keyFlag } = keyPair();
  const key = fc.constantFrom(
    'a',
    'a.b',
    'b',
    '0',
    'x[0]',
    'log',
    'stream',
    'Body',
    'Timestamp',
    'audit',
    'action',
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.jsonValue({ maxDepth: 0, stringUnit: 'binary' }),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(key, tie('value'), { maxKeys: 4 }),
    ),
  }));
  const map = fc.dictionary(key, value);
  const cases = [];
  for (const event of fc.sample(fc.record({ context: map, before: map, after: map }), {
    seed: 83,
    numRuns: 30,
  })) {
    for (const render of Object.values(EXPORTS)) {
      const lines = await signedLines(privateKey, event);
      cases.push({ text: render(lines), stream: streamOf(lines) });
    }
  }
  const passing = await passingOf(cases, keyFlag);
  expect(cases.filter((each) => !passing.includes(each))).toEqual([]);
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
