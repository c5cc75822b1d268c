// The interface that the outbox uses. Its contract is in src/exporters/relay.ts.
import { readdirSync } from 'node:fs';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { expect, test } from 'vitest';
import { testReceiver } from '../support/harness.js';
import { BAD, durable, inMemory, refusingBad } from '../support/processors.js';

const RELAY = Symbol.for('otel-audit.relay');

function relayTo(receiver) {
  const [made, { recordOf }] = [durable(receiver), inMemory()];
  const relay = (event, index) =>
    made.exporter[RELAY]({ ...recordOf(event), resource: resourceFromAttributes({ index }) });
  return {
    ...made,
    outcomesOf: async (events) =>
      (await Promise.all(events.map(relay))).map(({ outcome }) => outcome),
  };
}

test('each record has its fate, through an outage, and none reaches the spool', async () => {
  const receiver = await testReceiver(() => 503);
  const { outcomesOf, directory } = relayTo(receiver);
  const outcomes = outcomesOf([{}, BAD, {}]);
  await expect.poll(() => receiver.requests.length).toBeGreaterThan(4);
  expect([receiver.requests[0].count, readdirSync(directory)]).toEqual([3, []]);
  receiver.respond = refusingBad(400);
  expect([await outcomes, readdirSync(directory)]).toEqual([
    ['accepted', 'refused', 'accepted'],
    [],
  ]);
  expect(new Set(receiver.records.map(({ resource }) => resource.index))).toEqual(new Set([0, 2]));
});

test('a partial success and a shutdown are no acceptance', async () => {
  const receiver = await testReceiver(
    ({ response }) => void response.end('{"partialSuccess":{"rejectedLogRecords":1}}'),
  );
  const { outcomesOf, processor } = relayTo(receiver);
  expect(await outcomesOf([{}, {}])).toEqual(['partly rejected', 'partly rejected']);
  receiver.respond = () => 503;
  const pending = outcomesOf([{}]);
  await processor.shutdown();
  expect([await pending, await outcomesOf([{}])]).toEqual([['unsent'], ['unsent']]);
});
