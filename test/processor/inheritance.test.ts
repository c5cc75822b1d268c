import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { startScript, testReceiver } from '../support/harness.js';
import { durable, EVENT, inMemory } from '../support/processors.js';

const KIM = {
  actor: { actorUID: 'kim', type: 'user', name: 'Kim', impersonatorUID: 'root', ip: '192.0.2.1' },
  tenantId: 't1',
  correlation: { requestId: 'r1', sessionId: 's1' },
};

describe('withContext', () => {
  test('passes on the tenant, unless something nearer gives one', () => {
    const { audit, nodes } = inMemory();
    audit.withContext(KIM, () => {
      audit.run(EVENT, () => audit.withContext({ tenantId: 2 }, () => audit.log(EVENT)));
      audit.log({ ...EVENT, tenantId: 't3' });
    });
    expect(nodes().map(({ tenantId }) => tenantId)).toEqual(['t1', '2', 't1', 't3']);
  });

  test("does not give one actor another's name, type or impersonator", () => {
    const { audit, nodes } = inMemory({ personalInfo: 'keep' });
    audit.withContext(KIM, () => {
      audit.log({ ...EVENT, actor: { actorUID: 'kim' } });
      audit.withContext({ actor: { actorUID: 'max' } }, () => audit.log(EVENT));
      audit.start(EVENT).succeed({ actor: { actorUID: 'max' } });
      audit.withContext({ actor: { name: 'Kim Lee' } }, () =>
        audit.log({ ...EVENT, actor: { actorUID: 'max' } }),
      );
    });
    const max = { actorUID: 'max', ip: '192.0.2.1' };
    expect(nodes().map(({ actor }) => actor)).toEqual([KIM.actor, max, KIM.actor, max, max]);
  });

  test('with fresh inherits nothing, and leaves the calls around it as they were', async () => {
    const { audit, nodes, errors } = inMemory();
    await audit.withContext(KIM, async () => {
      await audit.withContext({ fresh: true, actor: { actorUID: 'max' } }, async () => {
        await sleep(1);
        audit.withContext({ fresh: false }, () => audit.log(EVENT));
      });
      audit.withContext({ fresh: true }, () => audit.log(EVENT));
      audit.log(EVENT);
    });
    const seen = nodes().map(({ actor, tenantId, correlation }) => ({
      actor,
      tenantId,
      correlation,
    }));
    expect(seen).toEqual([
      { actor: { actorUID: 'max' } },
      { actor: { actorUID: 'unknown' } },
      { ...KIM, actor: { ...KIM.actor, name: 'redacted' } },
    ]);
    expect(errors).toEqual([]);
  });

  test('reports what it cannot pass on', () => {
    const { audit, recordOf, codes } = inMemory();
    const given = { fresh: 'yes', reason: 'audit', tenantId: [1] };
    const { attributes } = audit.withContext(given, () => recordOf({}));
    expect(JSON.parse(attributes.invalidEventFields)).toEqual(given);
    expect(codes()).toEqual(['INVALID_EVENT']);
  });

  test('keeps processors apart, and still works after a shutdown', async () => {
    const [one, other] = [inMemory(), inMemory()];
    await one.audit.withContext(KIM, async () => {
      other.audit.withContext({ fresh: true }, () => one.audit.log(EVENT));
      other.audit.log(EVENT);
      await Promise.all([one.processor.shutdown(), other.processor.shutdown()]);
      expect([one, other].map(({ nodes }) => nodes()[0].actor.actorUID)).toEqual([
        'kim',
        'unknown',
      ]);
      expect(one.recordOf({}).attributes.audit.actor.actorUID).toBe('kim');
    });
  });
});

test('what onError logs about a failed delivery names no user', async () => {
  let isDown = true;
  const receiver = await testReceiver(() => (isDown ? 503 : 200));
  const onError = async () => {
    if (!isDown) return;
    isDown = false;
    await sleep(1);
    audit.log({ action: 'DeliveryFailed', entity: 'audit trail' });
  };
  const { audit, processor } = durable(receiver, {}, { onError });
  await audit.withContext(KIM, () => (audit.log(EVENT), processor.forceFlush()));
  const logged = () => receiver.records.find(({ eventName }) => eventName === 'DeliveryFailed');
  await expect.poll(logged).toBeDefined();
  const { actor, tenantId, correlation } = logged().attributes.audit;
  expect({ actor, tenantId, correlation }).toEqual({ actor: { actorUID: 'unknown' } });
});

test('processors that were used and shut down leave nothing behind', async () => {
  const { stdout, stderr } = await startScript(
    `import { AsyncLocalStorage } from 'node:async_hooks';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { AuditLogRecordProcessor } from 'otel-audit';
    import { InMemoryAuditExporter } from 'otel-audit/testing';
    // Each storage that is in use costs every await of the process some time.
    const inUse = new Set();
    const { run, disable } = AsyncLocalStorage.prototype;
    AsyncLocalStorage.prototype.run = function (...args) { return inUse.add(this), run.apply(this, args); };
    AsyncLocalStorage.prototype.disable = function () { return inUse.delete(this), disable.call(this); };
    const exporters = [];
    async function useOne() {
      const exporter = new InMemoryAuditExporter();
      exporters.push(new WeakRef(exporter));
      const processor = new AuditLogRecordProcessor({ exporters: [exporter], onError() {} });
      const audit = processor.getLogger('app');
      await audit.withContext({ actor: { actorUID: 'kim' } }, async () => audit.log(await {}));
      await processor.shutdown();
    }
    for (let i = 0; i < 200; i++) await useOne();
    const most = inUse.size;
    const kept = () => exporters.filter((exporter) => exporter.deref()).length;
    for (let i = 0; i < 200 && kept() + inUse.size > 0; i++) await sleep(5).then(() => gc());
    console.log(most, inUse.size, kept());`,
    { env: { NODE_OPTIONS: '--expose-gc' } },
  ).ended;
  expect({ stdout, stderr }).toEqual({ stdout: '1 0 0\n', stderr: '' });
});

test('the types accept the fields, and a logger with a catalogue as any logger', async () => {
  const result = await compile(['--noEmit', 'test/processor/typed-use.ts']);
  expect(result).toMatchObject({ code: 0, stdout: '' });
});
