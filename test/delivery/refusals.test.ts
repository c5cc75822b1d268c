import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startCli, tempDirectory, testReceiver } from '../support/harness.js';
import {
  appEnv,
  BAD,
  distinct,
  durable,
  linesOf,
  refusingBad,
  setAside,
  sorted,
  spoolText,
  startApp,
} from '../support/processors.js';

test('when 70% of requests draw 500 at random, every record arrives', async () => {
  let state = 14;
  const receiver = await testReceiver(() =>
    (state = (state * 48_271) % 2_147_483_647) % 10 < 7 ? 500 : 200,
  );
  const { logMany, processor, directory } = durable(receiver);
  const ids = logMany(2000);
  await processor.forceFlush();
  expect([distinct(receiver.ids()), setAside(directory)]).toEqual([sorted(ids), []]);
});

test.each([429, 503])(
  'a receiver that limits its rate with %i gets every record, in large batches',
  async (status) => {
    let freeAt = 0;
    const receiver = await testReceiver(() =>
      performance.now() < freeAt ? status : ((freeAt = performance.now() + 300), 200),
    );
    const { logMany, processor, directory } = durable(receiver);
    const ids = logMany(3000);
    await processor.forceFlush();
    expect([distinct(receiver.ids()), setAside(directory)]).toEqual([sorted(ids), []]);
    expect(receiver.requests.filter((request) => request.status === 200).length).toBeLessThan(100);
  },
);

test('sound records between runs of 100 bad ones arrive, and the bad ones are set aside', async () => {
  const receiver = await testReceiver(refusingBad(400));
  const { logMany, processor, directory } = durable(receiver);
  const ids = [1, 2].flatMap(() => (logMany(100, BAD), logMany(20)));
  logMany(100, BAD);
  await processor.forceFlush();
  expect([distinct(receiver.ids()), setAside(directory).length]).toEqual([sorted(ids), 300]);
});

test('single sound records between runs of 100 bad ones arrive, when the very first are bad', async () => {
  const receiver = await testReceiver(refusingBad(400));
  const { logMany, errors } = durable(receiver);
  const ids = [1, 2].flatMap(() => (logMany(100, BAD), logMany(1)));
  logMany(100, BAD);
  await expect.poll(() => distinct(receiver.ids())).toEqual(sorted(ids));
  expect(receiver.requests.findIndex(({ status }) => status === 200)).toBeLessThan(8);
  // The same words are reported once a second, not for each request.
  const failures = errors.filter(({ code }) => code === 'EXPORT_FAILED');
  expect(failures.length).toBeLessThan(receiver.requests.length / 2);
});

test('a shutdown waits while bad records are being told from sound ones', async () => {
  const receiver = await testReceiver((exchange) => sleep(20, refusingBad(400)(exchange)));
  const { logMany, processor } = durable(receiver, { shutdownTimeoutMillis: 2000 });
  const ids = logMany(1);
  await processor.forceFlush();
  // No record is accepted before the last step of a search of some 250 requests.
  logMany(126, BAD);
  ids.push(...logMany(1));
  logMany(1, BAD);
  await processor.shutdown();
  expect(distinct(receiver.ids())).toEqual(sorted(ids));
});

test('a bad record is set aside though new records are waiting after every answer', async () => {
  const receiver = await testReceiver((exchange) => sleep(250, refusingBad(400)(exchange)));
  const { logMany, directory } = durable(receiver);
  logMany(1, BAD);
  const timer = setInterval(() => logMany(1), 20);
  onTestFinished(() => clearInterval(timer));
  await expect.poll(() => setAside(directory)).toHaveLength(1);
});

test('records that always draw 503 take only their own room', async () => {
  const receiver = await testReceiver(refusingBad(503));
  const { logMany, codes, directory } = durable(receiver, { maxBytes: 60_000 });
  const ids = [];
  // Six times the spool's size in all, with a bad record in every few segments.
  for (let round = 0; round < 16; round++) {
    logMany(1, BAD);
    ids.push(...logMany(20, { context: { text: 'x'.repeat(700) } }));
    await expect.poll(() => distinct(receiver.ids()).length).toBe(ids.length);
  }
  await expect.poll(() => spoolText(directory).length).toBeLessThan(30_000);
  expect(codes()).not.toContain('SPOOL_FULL');
});

describe('a record that is set aside', () => {
  async function spoolWithOne(spool) {
    const receiver = await testReceiver(refusingBad(400));
    const { logMany, processor, directory } = durable(receiver, spool);
    const [bad] = logMany(1, BAD);
    logMany(spool ? 30 : 3);
    await processor.forceFlush();
    await processor.shutdown();
    return { receiver, directory, bad };
  }

  test('is tried once at each start, and arrives when the receiver takes it', async () => {
    const { receiver, directory, bad } = await spoolWithOne();
    const [files, requests] = [setAside(directory), receiver.requests.length];
    const second = durable(receiver, { directory });
    await second.processor.forceFlush();
    await second.processor.shutdown();
    expect([setAside(directory), receiver.requests.length]).toEqual([files, requests + 1]);
    receiver.respond = () => 200;
    await durable(receiver, { directory }).processor.forceFlush();
    expect([receiver.ids().at(-1), readdirSync(directory)]).toEqual([bad, []]);
  });

  test('has its turn behind many others, even if each process is short-lived', async () => {
    const receiver = await testReceiver(refusingBad(400));
    const { logMany, processor, directory } = durable(receiver);
    logMany(3);
    logMany(14, BAD);
    await processor.forceFlush();
    await processor.shutdown();
    const last = readFileSync(setAside(directory).at(-1), 'utf8');
    receiver.respond = ({ records }) =>
      last.includes(records[0].attributes.audit.auditId) ? 200 : 400;
    for (let start = 0; start < 2; start++) {
      const next = durable(receiver, { directory }).processor;
      await next.forceFlush();
      await next.shutdown();
    }
    expect(setAside(directory)).toHaveLength(13);
  });

  test('does not keep drain from giving up on a receiver that is down', async () => {
    const receiver = await testReceiver(refusingBad(400));
    const { logMany, processor, directory } = durable(receiver);
    logMany(3);
    logMany(30, BAD);
    await processor.forceFlush();
    await processor.shutdown();
    receiver.respond = () => 503;
    const before = receiver.requests.length;
    const drain = startCli(['drain', '--retry-set-aside', '--timeout', '1.5'], {
      env: appEnv(receiver, directory),
    });
    expect([(await drain.ended).code, setAside(directory).length]).toEqual([1, 30]);
    expect(receiver.requests.length - before).toBeLessThan(30);
  });

  test('stays set aside if the process ends while it is tried', async () => {
    const { receiver, directory } = await spoolWithOne();
    const files = setAside(directory);
    receiver.respond = () => undefined;
    const { processor, errors } = durable(receiver, { directory });
    await expect.poll(() => setAside(directory)).toEqual([]);
    await processor.shutdown();
    expect([setAside(directory), errors]).toEqual([files, []]);
  });

  test('is moved even in a full spool', async () => {
    const { directory, bad } = await spoolWithOne({ maxBytes: 4000 });
    expect(setAside(directory).map((path) => readFileSync(path, 'utf8'))).toEqual([
      expect.stringContaining(bad),
    ]);
  });
});

describe('the size of a request', () => {
  test.each([100_000, 20_000])('is learnt from a handful of 413s above %i bytes', async (limit) => {
    const receiver = await testReceiver(({ bytes }) => (bytes > limit ? 413 : 200));
    const { logMany, processor } = durable(receiver);
    const ids = logMany(3000);
    await processor.forceFlush();
    expect(sorted(receiver.ids())).toEqual(sorted(ids));
    expect(receiver.requests.filter(({ status }) => status === 413).length).toBeLessThan(7);
  });

  test.each([
    ['two huge records', { context: { bad: true, text: 'x '.repeat(4_500_000) } }],
    ['two small records', BAD],
  ])('stays full after %s draw 413', async (_, event) => {
    const receiver = await testReceiver(refusingBad(413));
    const { logMany, processor } = durable(receiver, {}, { limits: { maxBytes: 2 ** 24 } });
    logMany(2, event);
    logMany(100);
    await processor.forceFlush();
    const before = receiver.requests.length;
    logMany(1000);
    await processor.forceFlush();
    expect(receiver.requests.length - before).toBeLessThan(5);
  });
});

test('flushing 50 times a second does not shorten the back-off', async () => {
  const receiver = await testReceiver(() => 503);
  const { logMany, processor } = durable(receiver, { flushTimeoutMillis: 10 });
  const timer = setInterval(() => (logMany(1), processor.forceFlush().catch(() => {})), 20);
  onTestFinished(() => clearInterval(timer));
  await expect.poll(() => receiver.requests.length).toBeGreaterThan(10);
  // A busy machine only lengthens the waits, which add up to 1.6 s at the least.
  expect(receiver.requests[10].time - receiver.requests[0].time).toBeGreaterThan(1500);
});

test('a backlog goes out in several requests at once, and one at a time through an unknown exporter', async () => {
  let [open, most] = [0, 0];
  const slowly = async () => {
    most = Math.max(most, ++open);
    await sleep(150);
    open--;
    return 200;
  };
  const receiver = await testReceiver(slowly);
  const exporter = {
    export: (_, done) => void slowly().then(() => done({ code: 0 })),
    async shutdown() {},
  };
  const mostAtOnce = async (spool) => {
    const { logMany, processor } = durable(receiver, spool);
    most = 0;
    logMany(60, { context: { text: 'x '.repeat(40_000) } });
    await processor.forceFlush();
    return most;
  };
  expect(await mostAtOnce({})).toBeGreaterThan(1);
  expect([distinct(receiver.ids()).length, await mostAtOnce({ exporter })]).toEqual([60, 1]);
});

test('the note of the last refusal can be read at any moment, and is replaced whole', async () => {
  let message = 'a long reason '.repeat(30);
  const receiver = await testReceiver(({ response }) => {
    response.writeHead(400).end(JSON.stringify({ message }));
  });
  const directory = tempDirectory();
  const app = startApp(
    receiver,
    directory,
    `const fs = (await import('node:fs')).default;
    const { writeFileSync } = fs;
    // What a reader would find between the file's opening and the write.
    fs.writeFileSync = (path, text, { flag = 'w', mode }) => {
      const existed = fs.existsSync(path);
      const fd = fs.openSync(path, flag, mode);
      if (existed && path.endsWith('.refusal')) say(fs.fstatSync(fd).size > 0);
      writeFileSync(fd, text);
      fs.closeSync(fd);
    };
    (await import('node:module')).syncBuiltinESMExports();
    audit.log(EVENT);
    process.stdin.resume();`,
    '{ shutdownTimeoutMillis: 1 }',
  );
  await expect.poll(() => receiver.requests.length).toBeGreaterThan(1);
  message = 'short';
  const status = async () => (await startCli(['status', directory]).ended).stdout;
  await expect.poll(status).toMatch(/Refused .*400.*short\n/);
  app.child.stdin.end();
  expect(distinct(linesOf((await app.ended).stdout))).toEqual(['true']);
});

test('status shows whose records wait, for where and why, and the spool holds no credential', async () => {
  const secrets = ['hunter2-pass', 'PathTok3nPathTok3n', 'query-secret', 'header-secret'];
  const receiver = await testReceiver(({ request, response }) => {
    const message = `no tenant for ${request.url} and ${request.headers['x-scope']}`;
    response.writeHead(403).end(JSON.stringify({ message }));
  });
  const url = `http://ann:${secrets[0]}@127.0.0.1:${receiver.port}/in/${secrets[1]}/v1/logs?k=${secrets[2]}`;
  const { logMany, errors, directory } = durable(
    { url, headers: { 'x-scope': secrets[3] } },
    { service: 'billing' },
  );
  logMany(2);
  await expect.poll(() => errors.length).toBeGreaterThan(0);
  const { stdout } = await startCli(['status', directory]).ended;
  expect(stdout).toMatch(
    /Service +billing: 2 records for http:\/\/127.0.0.1:\d+\/in\/~\w+\/v1\/logs\nRefused .*403.*no tenant for/,
  );
  const stored = readdirSync(directory).map((name) => readFileSync(join(directory, name), 'utf8'));
  expect(secrets.filter((secret) => `${stored}${errors[0].message}`.includes(secret))).toEqual([]);
});
