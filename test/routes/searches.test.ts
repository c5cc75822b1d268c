import { beforeEach, expect, test } from 'vitest';
import { testReceiver } from '../support/harness.ts';
import { blockWith, byComment } from '../support/manual.ts';
import { auditRecord, post } from '../support/otlp.mjs';
import {
  needsCollector,
  testApplication,
  testCollector,
  testVictoriaLogs,
} from '../support/routes.ts';

beforeEach(needsCollector);

const documentedQueries = () => byComment(blockWith('siem.md', '# Every audit record'));

async function setUp(context) {
  const store = await testVictoriaLogs(context);
  const env = { SIEM_ENDPOINT: store.endpoint, LOGS_ENDPOINT: store.endpoint };
  return { store, collector: await testCollector({ env, json: false }) };
}

test('the documented searches find what the package logged', async (context) => {
  const { store, collector } = await setUp(context);

  // Between the package and the Collector, record 4 is lost and the others are sent twice.
  const relay = await testReceiver();
  const { processor, log } = testApplication(relay.url);
  const at = (seconds) => new Date(Date.now() - 60_000 + seconds * 1000);
  const correlation = { requestId: 'req-42' };
  const ids = [
    log({ timestamp: at(2), correlation }),
    log({ timestamp: at(1) }),
    log({ timestamp: at(3), actor: { actorUID: '17 b' }, outcome: 'failure', correlation }),
    log({ timestamp: at(4) }),
    log({ timestamp: at(5), actor: { actorUID: '170' }, outcome: 'success' }),
  ];
  await processor.forceFlush();
  for (const { resource, scope: _, ...record } of relay.records.toSpliced(3, 1)) {
    expect(await post(collector.url, [record, record], { resource })).toBe(200);
  }
  await post(collector.url, [{ body: 'an ordinary line that mentions audit.auditId' }]);
  await expect.poll(() => store.query('*')).toHaveLength(9);

  const found = {};
  for (const [name, query] of Object.entries(documentedQueries())) {
    const rows = await store.query(query);
    found[name] = rows.map((row) => ids.indexOf(row['audit.auditId']) + 1 || row);
  }
  found['Every audit record'].sort();
  found['Without duplicates'].sort();
  const stream = relay.records[0].attributes.audit.sequence.stream;
  expect(found).toEqual({
    'Every audit record': [1, 1, 2, 2, 3, 3, 5, 5],
    'Without duplicates': [1, 2, 3, 5],
    "One actor's history": [2, 1],
    Failures: [3],
    'One request': [1, 3],
    'Gaps in the sequence': [
      { 'audit.sequence.stream': stream, lowest: '1', highest: '5', seen: '4', missing: '1' },
    ],
  });
});

test('a record sent straight from the package is found by its actor, with no gap', async (context) => {
  const { store, collector } = await setUp(context);
  const { processor, log } = testApplication(collector.url);
  const auditId = log({ context: { loan: { weeks: 2 } } });
  await processor.forceFlush();
  const queries = documentedQueries();
  expect(await store.query(queries["One actor's history"])).toMatchObject([
    {
      _msg: `LoanRenewed (sampling immunity token: ${auditId})`,
      'audit.auditId': auditId,
      'loan.weeks': '2',
      'service.name': 'lending',
    },
  ]);
  expect(await store.query(queries['Gaps in the sequence'])).toEqual([]);
});

test("another sender's attribute cannot replace the actor in the store", async (context) => {
  const { store, collector } = await setUp(context);
  await post(collector.url, [auditRecord('a', { 'audit.actor.actorUID': 'someone else' })]);
  expect(await store.query('*')).toMatchObject([{ 'audit.actor.actorUID': '17' }]);
});
