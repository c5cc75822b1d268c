import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { projectRoot, startCli, tempDirectory, testReceiver } from '../support/harness.js';
import { appEnv, durable, spoolFiles } from '../support/processors.js';

/** Leaves three records of a service in the directory. Their receiver works afterwards. */
async function leaveBacklog(directory, service) {
  const receiver = await testReceiver(() => undefined);
  const { logMany, processor } = durable(receiver, {
    directory,
    service,
    shutdownTimeoutMillis: 0,
  });
  const ids = logMany(3);
  await processor.shutdown();
  await receiver.close();
  receiver.respond = () => 200;
  await receiver.open();
  return { receiver, ids };
}

const drain = (receiver, directory) =>
  startCli(['drain'], { env: appEnv(receiver, directory) }).ended;

test("a service leaves another's records alone, says so once, and does not wait for them", async () => {
  const [directory, receiverOfB] = [tempDirectory(), await testReceiver()];
  const a = await leaveBacklog(directory, 'a');
  const b = durable(receiverOfB, { directory, service: 'b' });
  await b.processor.forceFlush();
  const own = b.logMany(1);
  await b.processor.shutdown();
  expect([receiverOfB.ids(), b.codes()]).toEqual([own, ['SPOOL_FOREIGN']]);
  await durable(a.receiver, { directory, service: 'a' }).processor.forceFlush();
  expect(a.receiver.ids()).toEqual(a.ids);
});

test('a service whose endpoint has changed still sends its own', async () => {
  const [directory, moved] = [tempDirectory(), await testReceiver()];
  const { ids } = await leaveBacklog(directory, 'a');
  const { processor, errors } = durable(moved, { directory, service: 'a' });
  await processor.forceFlush();
  expect([moved.ids(), errors]).toEqual([ids, []]);
});

test('two exporters of one process each send their own, also when one has shut down', async () => {
  const directory = tempDirectory();
  const backlogs = [await testReceiver(() => 503), await testReceiver(() => 503)];
  const open = () => backlogs.map((receiver) => durable(receiver, { directory, service: 'a' }));
  const first = open();
  const ids = first.map(({ logMany }) => logMany(1));
  for (const { processor } of first) await processor.shutdown();
  backlogs[1].respond = () => 200;
  const second = open();
  await second[0].processor.shutdown();
  await second[1].processor.forceFlush();
  await second[1].processor.shutdown();
  backlogs[0].respond = () => 200;
  await Promise.all(open().map(({ processor }) => processor.forceFlush()));
  expect(backlogs.map((receiver) => receiver.ids())).toEqual(ids);
});

test('a stock exporter leaves the records of an unrecognised one in the same process alone', async () => {
  const [directory, receiver, seen] = [tempDirectory(), await testReceiver(), []];
  const own = (export_) => ({ directory, exporter: { export: export_, async shutdown() {} } });
  const first = durable(
    {},
    own(() => {}),
  );
  const ids = first.logMany(2);
  await first.processor.shutdown();
  const stock = durable(receiver, { directory });
  const second = durable(
    {},
    own((records, done) => (seen.push(...records), done({ code: 0 }))),
  );
  await Promise.all([stock, second].map(({ processor }) => processor.forceFlush()));
  expect([receiver.ids(), seen.map(({ attributes }) => attributes.audit.auditId)]).toEqual([
    [],
    ids,
  ]);
});

test('drain picks its own among several destinations, and sends a single one anywhere', async () => {
  const [directory, elsewhere] = [tempDirectory(), await testReceiver()];
  const [a, b] = [await leaveBacklog(directory, 'a'), await leaveBacklog(directory, 'b')];
  expect(await drain(a.receiver, directory)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`b: 3 records for ${b.receiver.url}`),
  });
  expect(await drain(elsewhere, directory)).toMatchObject({ code: 0 });
  expect([a.receiver.ids(), elsewhere.ids()]).toEqual([a.ids, b.ids]);
});

test('a spool of format 1, revision 1, opens whole', async () => {
  const [receiver, directory] = [await testReceiver(), tempDirectory()];
  const fixture = join(projectRoot, 'test/fixtures/spool-v1.1');
  cpSync(join(fixture, 'spool'), directory, { recursive: true });
  expect(JSON.parse((await startCli(['status', '--json', directory]).ended).stdout)).toMatchObject({
    backlog: { records: 2 },
    setAside: [{ action: 'SetAside' }],
    sources: [
      {
        service: 'doors',
        records: 3,
        destination: expect.stringMatching(/v1\/logs$/),
        lastRefusal: { text: expect.stringContaining('503') },
      },
    ],
  });
  const { processor, errors } = durable(receiver, { directory, service: 'doors' });
  await processor.forceFlush();
  const records = receiver.records.map((record) => ({ droppedAttributesCount: 0, ...record }));
  expect([records, errors, spoolFiles(directory, '')]).toEqual([
    JSON.parse(readFileSync(join(fixture, 'pending.json'), 'utf8')),
    [],
    [],
  ]);
});
