import { verify as verifySignature } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { projectRoot, startScript } from '../support/harness.js';
import { EVENT, inMemory, linesOf } from '../support/processors.js';
import {
  canonicalForm,
  keyPair,
  parsed,
  sha256,
  signedLines,
  verify,
  verifyLines,
} from '../support/trails.js';

const reasonsOf = (nodes) => nodes.map(({ checkpoint }) => checkpoint?.reason ?? 'event');

test('a second verifier, written from the docs alone, agrees', async () => {
  const { privateKey, publicKey } = keyPair();
  let previousHash;
  for (const line of await signedLines(privateKey)) {
    const record = parsed(line);
    const attributes = record.Attributes;
    const { sequence, checkpoint } = attributes.audit;
    expect(sequence.previousHash).toBe(previousHash);
    expect(Object.keys(attributes).sort()).toEqual(
      ['audit', 'log.record.uid', 'sampling.priority', ...(sequence.covers ?? [])].sort(),
    );
    previousHash = sha256(canonicalForm(record));
    if (!checkpoint) continue;
    const signature = Buffer.from(checkpoint.signature, 'base64');
    delete checkpoint.signature;
    expect(verifySignature(null, Buffer.from(canonicalForm(record)), publicKey, signature)).toBe(
      true,
    );
    expect(checkpoint.keyId).toBe(
      sha256(publicKey.export({ type: 'spki', format: 'der' })).slice(0, 16),
    );
  }
});

test('checkpoints come at the start, soon after activity, when idle, and at every end', async () => {
  const privateKey = keyPair()
    .privateKey.export({ type: 'pkcs8', format: 'pem' })
    .replaceAll('\n', '\\n');
  const { audit, processor, nodes } = inMemory({
    integrity: { privateKey, heartbeatMillis: 1500 },
  });
  audit.withContext({ actor: { actorUID: '8' } }, () => audit.log(EVENT));
  await expect.poll(() => nodes().length).toBeGreaterThanOrEqual(4);
  await processor.shutdown();
  audit.log(EVENT);
  expect(reasonsOf(nodes()).join()).toMatch(/^start,event,activity,(heartbeat,)+stop,event,stop$/);
  expect(nodes().filter(({ actor }) => actor.actorUID === '8')).toHaveLength(1);
});

test.each([
  ['a natural end', '', 0],
  ['process.exit', `process.on('exit', log); process.exit()`, 0],
  ['SIGKILL', `process.kill(process.pid, 'SIGKILL')`, 1],
])('after %s, verify exits with the right code', async (_, ending, code) => {
  const { privateKey, keyFlag } = keyPair();
  const source = `
    import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
    const processor = new AuditLogRecordProcessor({ exporters: [new StdoutAuditExporter()], integrity: { privateKey: process.env.KEY } });
    const log = () => processor.getLogger('app').log(${JSON.stringify(EVENT)});
    log();
    ${ending}`;
  const { stdout } = await startScript(source, {
    env: { KEY: privateKey.export({ type: 'pkcs8', format: 'pem' }) },
  }).ended;
  expect(await verifyLines(linesOf(stdout), ...keyFlag)).toMatchObject({
    code,
    found: code ? ['tail 2-2'] : [],
  });
});

test('a trail of format 1 verifies', async () => {
  const fixture = join(projectRoot, 'test/fixtures/trail-v1');
  expect(
    await verify('--public-key', join(fixture, 'public.pem'), join(fixture, 'trail.log')),
  ).toMatchObject({ code: 0, records: 5 });
});
