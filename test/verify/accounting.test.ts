import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import * as formats from 'otel-audit/formats';
import { describe, expect, test } from 'vitest';
import { csv, docker, EXPORTS, flatRow, otlp, STAMP } from '../support/exports.js';
import { startCli, tempDirectory } from '../support/harness.js';
import {
  edited,
  fileWith,
  forged,
  keyPair,
  parsed,
  signedLines,
  signedRecords,
  verify,
  verifyLines,
} from '../support/trails.js';

const TOKEN = 'Fake (sampling immunity token: 1)';

describe('a forgery in a form that is not understood', () => {
  const forms = {
    XML: (line) => `<event>${line.replaceAll('"', '&quot;')}</event>`,
    'a URL': (line) => `GET /?line=${line.replaceAll('"', '%22')}`,
    'a URL with every sign escaped': (line) => `GET /?line=${encodeURIComponent(line)}`,
    'pairs of names and values': (line) =>
      Object.entries(flatRow(line))
        .flatMap(([name, value]) => (name.startsWith('audit.') ? `${name}=${value}` : []))
        .join(' '),
    "the console's": (line) =>
      inspect(parsed(line), { depth: 9, breakLength: Infinity, compact: true }),
    "Python's quotes": (line) => line.replaceAll('"', "'"),
    'escaped text': (line) => `line: ${JSON.stringify(line).slice(1, -1)}`,
    'a cut string': (line) => JSON.stringify({ message: line.slice(0, -50) }),
    'UTF-16': (line) => Buffer.from(line, 'utf16le').toString('latin1').slice(1),
    'renamed members': (line) => line.replace('"Attributes"', '"Fields"'),
    'the node alone': (line) => JSON.stringify(parsed(line).Attributes.audit),
    'OTLP without its request': (line) => JSON.stringify(JSON.parse(otlp(line)).resourceLogs[0]),
    'the end of an OTLP request': (line) => otlp(line).replace(/.*immunity/, ''),
    'too many wrappers': (line) =>
      Array.from({ length: 7 }).reduce((message) => JSON.stringify({ message }), line),
  };

  test.each(['in a second file', 'in the same file'])(
    'is a finding with its place, %s',
    async (where) => {
      const { privateKey, keyFlag } = keyPair();
      const lines = await signedLines(privateKey);
      const forgeries = Object.values(forms).map((form) => form(forged(lines[2])));
      const files =
        where === 'in the same file'
          ? forgeries.map((forgery) => fileWith([lines[0], forgery, ...lines].join('\n')))
          : forgeries.map((forgery) => fileWith(`ordinary\n${forgery}`));
      const { code, findings } = await verify(...keyFlag, fileWith(lines.join('\n')), ...files);
      expect(code).toBe(1);
      expect(findings).toMatchObject(files.map((file) => ({ type: 'unreadable', file, line: 2 })));
    },
  );
});

test("the token's wording is a finding only in a file that gave no record", async () => {
  const { privateKey, keyFlag } = keyPair();
  const honest = fileWith([TOKEN, ...(await signedLines(privateKey))].join('\n'));
  const others = [`- a\n- body: ${TOKEN}`, `a\n{"${TOKEN}":1}`, `time;text\n1;${TOKEN}`].map(
    (text, at) => fileWith(text, at === 2 ? 'b.csv' : 'b.txt'),
  );
  expect((await verify(...keyFlag, honest, ...others)).findings).toMatchObject(
    others.map((file) => ({ type: 'unreadable', file, line: 2 })),
  );
});

test('a forgery cannot hide in a member that OTLP has at another level', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const forgery = forged(lines[2]);
  const [{ scopeLogs }] = JSON.parse(otlp(forgery)).resourceLogs;
  const flat = { attributes: [{ key: 'audit.actor.actorUID', value: { stringValue: 'mallory' } }] };
  for (const [request, found] of [
    [{ resourceLogs: [], body: forgery }, 'conflict 3-3'],
    [{ resourceLogs: [{ resource: parsed(forgery) }] }, 'conflict 3-3'],
    [{ resourceLogs: [{ scopeLogs: [{ scope: { name: forgery } }] }] }, 'conflict 3-3'],
    [{ resourceLogs: scopeLogs }, 'unreadable 10'],
    [{ resourceLogs: [{ scopeLogs: [{ logRecords: [flat] }] }] }, 'unsequenced 10'],
  ])
    expect((await verifyLines([...lines, JSON.stringify(request)], ...keyFlag)).found).toEqual([
      found,
    ]);
});

test('a cut line is a finding of its own, also where JSON could go on in the next', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const cuts = [...':,[{'].map((sign) => lines[2].slice(0, lines[2].lastIndexOf(sign) + 1));
  const log = cuts.flatMap((cut) => [cut, docker(`${lines[2]}\n`)]);
  expect(await verifyLines([...log, ...lines], ...keyFlag)).toMatchObject({
    found: ['unreadable 1', 'unreadable 3', 'unreadable 5', 'unreadable 7'],
    duplicates: 4,
  });
});

test('a finding in CSV has the line on which its row starts', async () => {
  const lines = await signedLines(keyPair().privateKey);
  const rows = [
    ['note', 'raw'],
    ['two\r\nlines', lines[0]],
    ['', lines[1].slice(0, -9)],
  ];
  expect(await verify(fileWith(csv(rows)))).toMatchObject({ found: ['unreadable 4'] });
  expect(await verify(fileWith(csv(rows).slice(0, -40)))).toMatchObject({
    found: ['unreadable 4'],
  });
});

test('a record that the commas of a CSV file cut into cells is a finding', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey);
  const text = `sep=,\n${csv(lines.map((line) => [STAMP, line]))}${forged(lines[2])}`;
  expect((await verify(...keyFlag, fileWith(text))).found).toEqual(['unreadable 11']);
});

test('what is no OTLP is unreadable, even where it would convert to the signed value', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey, { context: { fee: 12.5, ok: true, none: [] } });
  const request = otlp(lines[2]);
  const spoilt = [
    ['"doubleValue":12.5', '"stringValue":12.5'],
    ['"doubleValue":12.5', '"doubleValue":" 12.5"'],
    ['"doubleValue":12.5', '"doubleValue":12.5,"stringValue":"0"'],
    ['"intValue":"100"', '"intValue":"0x64"'],
    ['"intValue":"100"', '"intValue":["100"]'],
    ['"boolValue":true', '"stringValue":true'],
    ['"values":[]', '"values":"secret"'],
    ['{"key":"fee"', '{"key":"fee","value":{"intValue":"1"}},{"key":"fee"'],
    ['"severityText"', '"severity_text":"DEBUG","severityText"'],
    [/"timeUnixNano":("\d+")/, '"timeUnixNano":[$1]'],
  ].map(([from, to]) => request.replace(from, to));
  expect(await verifyLines([...spoilt, ...lines], ...keyFlag)).toMatchObject({
    found: spoilt.map((_, at) => `unreadable ${at + 1}`),
  });
});

describe('what an end user typed', () => {
  async function hostileEvent() {
    const [, line] = await signedLines(keyPair().privateKey, { context: {} });
    const typed = {
      line,
      wrapped: docker(line),
      torn: line.slice(0, -20),
      part: `${STAMP} stdout P ${line.slice(0, -20)}`,
      request: otlp(line),
      token: TOKEN,
      deep: `{"audit":${'['.repeat(600)}`,
    };
    return {
      entityName: TOKEN,
      actor: { actorUID: line },
      before: { note: '' },
      after: { note: line },
      context: {
        ...typed,
        list: Object.values(typed),
        log: typed.torn,
        stream: 'stdout',
        'log.record.original': line,
        map: parsed(line),
        ...parsed(line),
        ...JSON.parse(
          otlp(line.replace(/"audit":.*,"log.record.uid"/, '"audit":{},"log.record.uid"')),
        ),
        report: { audit: { action: 'other', score: 1 }, 'a.keyword': 1, a: 2 },
      },
    };
  }

  test('fails no honest export, in any form', async () => {
    const { privateKey, keyFlag } = keyPair();
    const lines = await signedLines(privateKey, await hostileEvent());
    const files = Object.entries(EXPORTS).map(([name, render]) => fileWith(render(lines), name));
    expect(await verify(...keyFlag, ...files)).toMatchObject({
      findings: [],
      records: 9,
      files: files.map((file) => ({ file, records: 9 })),
    });
  });

  test('fails no export with lines in our other formats, which are counted', async () => {
    const { privateKey, keyFlag } = keyPair();
    const records = await signedRecords(privateKey, await hostileEvent());
    const { json, ...others } = formats;
    const files = Object.entries(others).flatMap(([name, format]) =>
      ['json lines', 'Docker', 'journald', 'Splunk CSV'].map((form) =>
        fileWith(EXPORTS[form](records.map(format)), `${name} as ${form}`),
      ),
    );
    expect(
      await verify(...keyFlag, ...files, fileWith(records.map(json).join('\n'))),
    ).toMatchObject({
      findings: [],
      records: 9,
      otherFormats: 9 * files.length,
    });
  });

  test('fails no export where an ordinary line has only our names and wording', async () => {
    const { privateKey, keyFlag } = keyPair();
    const typed = [
      `"Body": "${TOKEN}"`,
      '{"Attributes":{"audit":{"auditId":"1"',
      '"audit.auditId"',
      '"sampling.priority":100',
      '{"sequence":{"stream":',
    ];
    const log = typed.flatMap((text) => [
      `${STAMP} INFO request ${crypto.randomUUID()} searched for ${text}`,
      `GET /search?q=${encodeURIComponent(text)} 200`,
      JSON.stringify({ level: 30, query: text }),
      `{"level":30,"level":40,"query":${JSON.stringify(text)}}`,
    ]);
    expect(
      await verifyLines([...log, ...(await signedLines(privateKey))], ...keyFlag),
    ).toMatchObject({
      findings: [],
      records: 9,
    });
  });

  test('does not make log lines pass for CSV', async () => {
    const { privateKey, keyFlag } = keyPair();
    const lines = await signedLines(privateKey, { context: { tags: ['a', '[AUDIT-V1] b'] } });
    const log = ['searched for a,"{""b"":1}"', ...lines].map((line) => `${STAMP} stdout F ${line}`);
    expect(await verifyLines(log, ...keyFlag)).toMatchObject({ code: 0, records: 9 });
  });

  test('is only counted where a message quotes it, unless it knows a stream of the export', async () => {
    const { privateKey, keyFlag } = keyPair();
    const lines = await signedLines(privateKey);
    const quoting = (text) => JSON.stringify({ level: 30, msg: `no results for ${text}, sorry` });
    const madeUp = edited(
      lines[2],
      ({ Attributes }) => (Attributes.audit.sequence.stream = 'guess'),
    );
    expect(
      await verifyLines([...lines, quoting(madeUp), quoting(madeUp.slice(0, -9))], ...keyFlag),
    ).toMatchObject({ code: 0, records: 9, quotations: 2 });
    const damaged = [forged(lines[2]).slice(0, -9), forged(lines[2]).replaceAll('"', '&quot;')];
    for (const text of damaged)
      expect((await verifyLines([...lines, quoting(text)], ...keyFlag)).found).toEqual([
        'unreadable 10',
      ]);
    expect(await verifyLines([...lines, quoting(forged(lines[2]))], ...keyFlag)).toMatchObject({
      found: ['conflict 3-3'],
    });
  });
});

test('the report says what was read, what was skipped, and what it holds', async () => {
  const { privateKey, keyFlag } = keyPair();
  const lines = await signedLines(privateKey, { timestamp: 5000 });
  const directory = tempDirectory();
  const at = (name) => join(directory, name);
  writeFileSync(at('.DS_Store'), Buffer.from('\0\0\0\x01Bud1\0\0\x10\0\xff{', 'latin1'));
  writeFileSync(at('a.log'), lines.join('\n'));
  writeFileSync(at('a.log.gz.1f.tmp'), gzipSync(lines.join('\n')).subarray(0, 30));
  symlinkSync(at('gone'), at('link'));
  const { Resource, Attributes, Timestamp } = parsed(lines[8]);
  const [service, { keyId }] = [Resource['service.name'], Attributes.audit.checkpoint];
  const span = {
    firstTime: '1970-01-01T00:00:05.000Z',
    lastTime: new Date(Number(Timestamp.slice(0, -6))).toISOString(),
  };
  const skipped = ['link', '.DS_Store', 'a.log.gz.1f.tmp'].map(at);
  expect(await verify(...keyFlag, directory)).toMatchObject({
    code: 0,
    files: [{ file: at('a.log'), records: 9 }],
    skipped: skipped.map((file) => ({ file })),
    services: [service],
    keyIds: [keyId],
    ...span,
    streams: [{ service, keyIds: [keyId], ...span }],
  });
  const { stdout } = await startCli(['verify', ...keyFlag, directory]).ended;
  for (const fact of [
    at('a.log'),
    ...skipped,
    service,
    keyId,
    Attributes.audit.sequence.stream,
    ...Object.values(span),
  ])
    expect(stdout).toContain(fact);
});
