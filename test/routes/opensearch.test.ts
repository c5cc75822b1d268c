import { hash } from 'node:crypto';
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { onPath } from '../../scripts/cache.mjs';
import { startGateway } from '../support/gateway.mjs';
import {
  projectRoot,
  skipWithout,
  start,
  tempDirectory,
  testReceiver,
} from '../support/harness.ts';
import { readerOf } from '../support/log-files.ts';
import { blockWith, byComment } from '../support/manual.ts';
import { auditRecord, post, requestOf } from '../support/otlp.mjs';
import {
  accept,
  applicationWith,
  expectArrival,
  needsCollector,
  refuse,
  sharedOpenSearch,
  testApplication,
  testCertificate,
  testCollector,
  testS3,
} from '../support/routes.ts';
import { AWKWARD, fileWith, keyPair, verify } from '../support/trails.ts';

const testOpenSearch = sharedOpenSearch();
beforeEach(needsCollector);

async function setUp(context, ...overlays) {
  const store = await testOpenSearch(context);
  const collector = await testCollector({
    overlays: ['to-opensearch.yaml', ...overlays],
    env: { SIEM_ENDPOINT: store.endpoint },
  });
  return { store, collector };
}

const documents = async (store, body?) =>
  (await store.search(body)).hits.hits.map((hit) => hit['_source']);
const idsIn = async (store, body?) =>
  (await documents(store, body)).map(({ Attributes }) => Attributes.audit.auditId);
const originalOf = ({ Attributes }) => JSON.parse(Attributes['log.record.original']);

/** `[path, value]` for each value in `node`, where a path is a list of keys and indexes. */
function leavesOf(node, path = []) {
  if (typeof node !== 'object' || node === null) return [[path, node]];
  return Object.entries(node).flatMap(([key, member]) => leavesOf(member, [...path, key]));
}

/** Runs the manual's shell commands that hold `text`. */
async function runManual(context, text, store, cwd) {
  skipWithout(context, ['sh', 'curl', 'jq'].every(onPath), 'sh, curl and jq');
  await store.refresh();
  const env = { SIEM_ENDPOINT: store.url, SIEM_AUTHORIZATION: 'Basic dTpw' };
  const { ended } = start('sh', ['-ec', blockWith('opensearch.md', text)], { env, cwd });
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
}

const FULL_EVENT = {
  entityId: 'loan-9',
  entityName: 'Emma, vol. 2',
  category: 'lending',
  tenantId: 'north',
  outcome: 'denied',
  reason: 'Fees are overdue',
  actor: {
    actorUID: 'User 17',
    type: 'user',
    name: 'Kim',
    impersonatorUID: 'support-3',
    ip: '2001:db8::7',
    'X-Forwarded-For': '192.0.2.9, 10.0.0.1',
    userAgent: 'curl/8.5',
    hostname: 'desk.example.com',
  },
  correlation: { requestId: 'R 1', sessionId: 'S 1', authorizeId: 'A 1' },
  error: Object.assign(new Error('Too late'), { code: 'E_LATE' }),
  before: { due: 1 },
  after: { due: 2 },
  context: { note: 'first line\nsecond<third>&fourth' },
};

describe('storing', () => {
  const oddNames = [
    '',
    ' ',
    '.',
    '.env',
    'x..y',
    'a.',
    'a',
    'a.b',
    'log',
    '_id',
    '_source',
    'Text',
  ];
  const events = [
    ...['text', { a: 1 }, 5, [1, 'a', { b: [] }], null].map((clash) => ({ context: { clash } })),
    ...oddNames.map((name) => ({
      context: { [name]: { [name]: 1 } },
      correlation: { [name]: 'x' },
    })),
    ...Array.from({ length: 12 }, (_, record) => {
      const wide = Array.from({ length: 100 }, (__, key) => [`key_${record}_${key}`, 'x']);
      return { context: Object.fromEntries(wide), correlation: Object.fromEntries(wide) };
    }),
    { context: { data_stream: 'mine', '@timestamp': 'never', 'otel.log.month': '../other' } },
    { context: { 'log.record.original': 'mine', Attributes: { audit: { auditId: 'forged' } } } },
    { context: { deep: JSON.parse(`${'{"a":'.repeat(50)}1${'}'.repeat(50)}`), ...AWKWARD } },
    { context: { word: '語'.repeat(100_000), slashes: '\\'.repeat(20_000) } },
    { correlation: { 'requestId.part': 'x' }, actor: { ip: 'fe80::1%eth0' } },
    { error: new Error('語'.repeat(100_000)), before: { a: 'x'.repeat(50_000) }, after: {} },
    { timestamp: 0 },
    { timestamp: [9_223_372_035, 999_999_999] },
    ...fc.sample(fc.record({ context: fc.object({ stringUnit: 'binary' }) }), {
      numRuns: 150,
      seed: 19,
    }),
  ];

  test('every record is stored whole, whatever its context, and the raw answer verifies', async (context) => {
    const { store, collector } = await setUp(context);
    const direct = await testReceiver();
    const { privateKey, keyFlag } = keyPair();
    const options = { integrity: { privateKey }, limits: { maxBytes: 800_000 } };
    const application = applicationWith(options, collector.url, direct.url);
    for (const event of events) application.log(event);
    await application.close();

    const stored = (await documents(store, { sort: 'Attributes.audit.sequence.number' })).map(
      originalOf,
    );
    const sent = direct.records.toSorted(
      (a, b) => a.attributes.audit.sequence.number - b.attributes.audit.sequence.number,
    );
    expect(sent.length).toBeGreaterThan(events.length);
    expect(stored).toEqual(
      sent.map((record) => ({
        Timestamp: record.timeUnixNano ?? '0',
        SeverityText: record.severityText,
        InstrumentationScope: record.scope.name,
        Body: record.body,
        Resource: record.resource,
        Attributes: record.attributes,
      })),
    );
    expect(await verify(...keyFlag, fileWith(await store.searchText()))).toMatchObject({ code: 0 });
  });

  test('a resend makes no duplicate, and a reused auditId overwrites nothing', async (context) => {
    const { store, collector } = await setUp(context);
    const { processor, log } = testApplication(collector.url);
    const refused = refuse(store, 'lose the answer');
    log({ auditId: 'reused', entityId: 'first' });
    await refused;
    await expect.poll(() => idsIn(store)).toEqual(['reused']);
    accept(store);
    log({ auditId: 'reused', entityId: 'second' });
    await processor.forceFlush();
    const { hits } = await store.search({ version: true, sort: 'Attributes.audit.entityId' });
    expect(hits.hits.map((hit) => hit['_source'].Attributes.audit.entityId)).toEqual([
      'first',
      'second',
    ]);
    expect(hits.hits[0]['_version']).toBeGreaterThan(1);
  });

  test('records that arrive at the same moment do not overwrite each other', async (context) => {
    const { store, collector } = await setUp(context);
    const batches = Array.from({ length: 8 }, (_, batch) =>
      Array.from({ length: 200 }, (__, at) => auditRecord(`${batch}-${at}`)),
    );
    await Promise.all(
      batches.map((records) => expect.poll(() => post(collector.url, records)).toBe(200)),
    );
    const { hits } = await store.search();
    expect(hits.hits).toHaveLength(1600);
    const misnamed = hits.hits.filter(
      (hit) => hit['_id'] !== hash('sha256', hit['_source'].Attributes['log.record.original']),
    );
    expect(misnamed).toEqual([]);
  });

  test('the index is that of the month of logging, which no attribute changes', async (context) => {
    const { store, collector } = await setUp(context);
    const nanos = (time) => `${Date.parse(time)}000000`;
    const timeUnixNano = nanos('2020-02-29T23:59:59Z');
    const observedTimeUnixNano = nanos('2026-03-01T00:00:00Z');
    const records = [
      { ...auditRecord('a', { 'otel.log.month': 'other' }), timeUnixNano, observedTimeUnixNano },
      { ...auditRecord('b'), timeUnixNano, body: { not: 'text' } },
    ];
    const resource = { 'otel.log.month': 'other', 'service.name': { not: 'text' } };
    await expect.poll(() => post(collector.url, records, { resource })).toBe(200);
    const { hits } = await store.search({ sort: 'Attributes.audit.auditId' });
    expect(hits.hits.map((hit) => hit['_index'])).toEqual([
      'otel-audit-2026.03',
      'otel-audit-2020.02',
    ]);
  });

  test("another sender's record that cannot be stored whole fails its request", async (context) => {
    const { store, collector } = await setUp(context);
    const misfit = { attributes: { audit: { auditId: { not: 'text' } } } };
    expect(await post(collector.url, [auditRecord('a'), misfit])).toBe(500);
    const body = JSON.stringify(requestOf([auditRecord('b', { ratio: 1 })]));
    const { status } = await fetch(collector.url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: body.replace('"intValue":1', '"doubleValue":"NaN"'),
    });
    expect([status, await idsIn(store)]).toEqual([500, ['a']]);
  });
});

describe('searching', () => {
  test('each field of the node is found by its own value, and context by its words', async (context) => {
    const { store, collector } = await setUp(context);
    const options = { integrity: { privateKey: keyPair().privateKey }, personalInfo: 'keep' };
    const application = applicationWith(options, collector.url);
    const auditId = application.log(FULL_EVENT);
    application.processor.getLogger('loans').run({ action: 'A', entity: 'e' }, () => {});
    await application.close();
    const flags = { auditId: 'flags', adopted: true, afterRequest: true, truncated: true };
    await post(collector.url, [{ attributes: { audit: flags } }]);

    const notFound = [];
    for (const { Attributes } of await documents(store)) {
      for (const [path, value] of leavesOf(Attributes.audit)) {
        const field = ['Attributes.audit', ...path.filter((key) => !/^\d+$/.test(key))].join('.');
        const found = await idsIn(store, { query: { term: { [field]: value } } });
        if (!found.includes(Attributes.audit.auditId)) notFound.push(field);
      }
    }
    expect(notFound).toEqual([]);
    for (const query of [
      'second AND third AND fourth',
      'Attributes.audit.reason.text:overdue',
      'Attributes.audit.sequence.number:[2 TO 10] AND Attributes.audit.denied:true',
      'Resource.service.name:lending AND Resource.host.name:"desk-3" AND Body:LoanRenewed',
    ]) {
      expect(await idsIn(store, { query: { query_string: { query } } }), query).toEqual([auditId]);
    }
  });

  test("the manual's commands install the files, and its searches find what was logged", async (context) => {
    const { store, collector } = await setUp(context);
    await store.request('DELETE', '/_index_template/otel-audit');
    await store.request('DELETE', '/_ingest/pipeline/otel-audit');
    await runManual(context, '_index_template', store, projectRoot);

    const { processor, log } = testApplication(collector.url);
    const correlation = { requestId: 'req-42' };
    const ids = [
      log({ timestamp: 2000, correlation, context: { currency: 'USD', note: 'EUR' } }),
      log({ timestamp: 1000, actor: { actorUID: '17', ip: '192.0.2.9' } }),
      log({ timestamp: 3000, actor: { actorUID: '17 b' }, outcome: 'denied', correlation }),
      log({ timestamp: 4000 }),
      log({ actor: { actorUID: '170', ip: '192.0.3.9' }, context: { fee: { currency: 'EUR' } } }),
    ];
    await processor.forceFlush();
    const query = { term: { 'Attributes.audit.auditId': ids[3] } };
    const [lost] = (await store.search({ query })).hits.hits;
    await store.request('DELETE', `/${lost['_index']}/_doc/${encodeURIComponent(lost['_id'])}`);
    await store.refresh();

    const found = {};
    for (const [name, text] of Object.entries(byComment(blockWith('opensearch.md', '# Every')))) {
      const [, path, body] = text.match(/\nGET (\S+)\n(.*)/s);
      const { hits, aggregations } = await store.request('POST', `/${path}`, body);
      found[name] =
        aggregations?.streams.buckets.map(({ numbers }) => numbers) ??
        hits.hits.map((hit) => ids.indexOf(hit['_source'].Attributes.audit.auditId) + 1);
    }
    found['Every audit record'].sort();
    expect(found).toEqual({
      'Every audit record': [1, 2, 3, 5],
      "One actor's history": [2, 1],
      'Failures, which include denials': [3],
      'One request': [1, 3],
      'From one network': [2],
      'A context key and its value': [5],
      'Gaps: a stream has one if its count is less than max - min + 1': [
        expect.objectContaining({ count: 4, min: 1, max: 5 }),
      ],
    });
  });
});

describe('verifying', () => {
  test("the manual's export of several pages verifies", async (context) => {
    const { store, collector } = await setUp(context);
    const { privateKey, keyFlag } = keyPair();
    const application = applicationWith({ integrity: { privateKey } }, collector.url);
    for (let count = 0; count < 250; count++) application.log();
    await application.close();
    const directory = tempDirectory();
    await runManual(context, 'scroll', store, directory);
    expect(readdirSync(join(directory, 'export'))).toHaveLength(4);
    expect(await verify(...keyFlag, join(directory, 'export'))).toMatchObject({
      code: 0,
      records: (await idsIn(store)).length,
    });
  });

  test('an edit to any visible field fails', async (context) => {
    const { store, collector } = await setUp(context);
    const { privateKey, keyFlag } = keyPair();
    const application = applicationWith({ integrity: { privateKey } }, collector.url);
    application.log({ outcome: 'denied', before: { due: 1 }, after: { due: 2 } });
    await application.close();
    const answer = await store.search({ sort: 'Attributes.audit.sequence.number' });
    const check = (edited) => verify(...keyFlag, fileWith(JSON.stringify(edited)));
    expect(await check(answer)).toMatchObject({ code: 0 });

    const unnoticed = [];
    for (const [path, value] of leavesOf(answer.hits.hits[1]['_source'])) {
      const edited = structuredClone(answer);
      const holder = path.slice(0, -1).reduce((at, key) => at[key], edited.hits.hits[1]['_source']);
      holder[path.at(-1)] =
        typeof value === 'string' ? value.replace(/17|^[^{]/, '9$&') : Number(value) + 1;
      if ((await check(edited)).code !== 1) unnoticed.push(path.join('.'));
    }
    expect(unnoticed).toEqual([]);
  });

  test('the archive beside it exposes a stream that was deleted', async (context) => {
    const [store, s3] = [await testOpenSearch(context), await testS3(context)];
    const both = fileWith(blockWith('archive.md', 'logs/archive'), 'both.yaml');
    const collector = await testCollector({
      overlays: ['to-s3.yaml', 'collector.yaml', 'to-opensearch.yaml', both],
      env: { SIEM_ENDPOINT: store.endpoint, ...s3.env },
    });
    const { privateKey, keyFlag } = keyPair();
    for (const actorUID of ['honest', 'intruder']) {
      const application = applicationWith({ integrity: { privateKey } }, collector.url);
      application.log({ actor: { actorUID } });
      await application.close();
    }
    const {
      code,
      stderr: _,
      found: __,
      ...report
    } = await verify(...keyFlag, await s3.download(tempDirectory()));
    expect(code).toBe(0);
    const expectation = ['--expect', fileWith(JSON.stringify(report))];
    const whole = fileWith(await store.searchText());
    expect(await verify(...keyFlag, ...expectation, whole)).toMatchObject({ code: 0 });

    const query = { term: { 'Attributes.audit.actor.actorUID': 'honest' } };
    const [{ Attributes }] = await documents(store, { query });
    const term = { 'Attributes.audit.sequence.stream': Attributes.audit.sequence.stream };
    const rest = fileWith(await store.searchText({ query: { term } }));
    expect(await verify(...keyFlag, rest)).toMatchObject({ code: 0 });
    expect(await verify(...keyFlag, ...expectation, rest)).toMatchObject({ code: 1 });
  });
});

describe('connecting', () => {
  test('SIEM_AUTHORIZATION is sent, over TLS to a server that SSL_CERT_FILE vouches for', async (context) => {
    const store = await testOpenSearch(context);
    const { cert, key } = testCertificate(context);
    const proxy = await startGateway(store.url, {
      cert: readFileSync(cert),
      key: readFileSync(key),
    });
    onTestFinished(() => void proxy.close());
    proxy.respond = ({ headers }) => (headers.authorization === 'Basic dTpw' ? 200 : 401);
    const env = { SIEM_ENDPOINT: proxy.endpoint, SIEM_AUTHORIZATION: 'Basic dTpw' };
    const urlWith = async (more) =>
      (await testCollector({ overlays: ['to-opensearch.yaml'], env: { ...env, ...more } })).url;

    expect(await post(await urlWith({}), [auditRecord('untrusted')])).toBe(500);
    const url = await urlWith({ SSL_CERT_FILE: cert });
    await expect.poll(() => post(url, [auditRecord('a')])).toBe(200);
    expect(await idsIn(store)).toEqual(['a']);
  });

  test('lines from files arrive, but not those read during an outage, as documented', async (context) => {
    const store = await testOpenSearch(context);
    const directory = tempDirectory();
    const collector = await readerOf(directory, store, 'keep-original.yaml', 'to-opensearch.yaml');
    const write = (recordID) =>
      appendFileSync(
        join(directory, 'a.log'),
        `${JSON.stringify({ auditEvent: true, recordID })}\n`,
      );
    store.respond = () => 503;
    write('dropped');
    await expect.poll(() => collector.output).toContain('Exporting failed');
    accept(store);
    write('stored');
    await expect.poll(() => idsIn(store)).toEqual(['stored']);
  });

  test('a line that OpenSearch puts off is stored whole at the next try', async (context) => {
    const store = await testOpenSearch(context);
    const directory = tempDirectory();
    await readerOf(directory, store, 'to-opensearch.yaml');
    store.respond = () => {
      accept(store);
      return { items: [{ index: { status: 429, error: { type: 'rejected_execution' } } }] };
    };
    appendFileSync(join(directory, 'a.log'), '{"auditEvent":true,"message":"A","recordID":"a"}\n');
    await expect.poll(() => documents(store)).toHaveLength(1);
    expect(originalOf((await documents(store))[0])).toMatchObject({
      Body: 'A',
      Attributes: { audit: { auditId: 'a' } },
    });
  });

  // Last, since a restarted server is slow for a while.
  test('401, 429, a killed Collector and a killed server lose nothing and repeat nothing', async (context) => {
    const { store, collector } = await setUp(context);
    const application = testApplication(collector.url);
    application.keepLogging();
    for (const status of [401, 429]) {
      await refuse(store, status);
      accept(store);
      await expectArrival(application.ids, () => idsIn(store));
    }
    await collector.restart();
    await expectArrival(application.ids, () => idsIn(store));
    await store.process.kill();
    application.stopLogging();
    application.log();
    await store.process.restart();
    await expectArrival(application.ids, () => idsIn(store));
    expect((await idsIn(store)).sort()).toEqual(application.ids.toSorted());
  }, 240_000);
});
