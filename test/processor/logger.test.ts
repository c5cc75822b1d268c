import { setTimeout as sleep } from 'node:timers/promises';
import { FileAuditExporter, hashSecret } from 'otel-audit';
import { describe, expect, test, vi } from 'vitest';
import { tempDirectory } from '../support/harness.js';
import { EVENT, inMemory, processorWith } from '../support/processors.js';

describe('log', () => {
  test('stamps the record', () => {
    const { processor, records } = inMemory();
    const actor = {
      actorUID: 17,
      ip: '[::ffff:192.0.2.9]:443',
      userAgent: 'kiosk/2',
      hostname: 'gate-1',
    };
    const auditId = processor.getLogger('doors', '2.0').log({
      ...EVENT,
      entityId: 4,
      entityName: 'East',
      category: 'security',
      outcome: 'success',
      actor,
      context: { badge: 'B7' },
    });
    const [record] = records();
    expect(auditId).toMatch(/^[0-9a-f-]{36}$/);
    expect(record).toMatchObject({
      body: `DoorOpened (sampling immunity token: ${auditId})`,
      eventName: 'DoorOpened',
      severityText: 'INFO',
      severityNumber: 9,
      instrumentationScope: { name: 'doors', version: '2.0' },
    });
    expect(record.attributes).toEqual({
      audit: {
        auditId,
        ...EVENT,
        entityId: '4',
        entityName: 'East',
        category: 'security',
        outcome: 'success',
        actor: { ...actor, actorUID: '17', ip: '192.0.2.9' },
        sequence: { stream: expect.any(String), number: 1 },
      },
      'log.record.uid': auditId,
      'sampling.priority': 100,
      badge: 'B7',
    });
    for (const key of ['service.name', 'service.version', 'service.instance.id'])
      expect(record.resource.attributes[key]).toBeTruthy();
  });

  test('takes the severity from the event, then from the processor', () => {
    const { recordOf } = inMemory({ severity: 'WARN' });
    expect([recordOf({}).severityNumber, recordOf({ severity: 'DEBUG' }).severityNumber]).toEqual([
      13, 5,
    ]);
  });

  test("keeps an outbox's id and time", () => {
    const record = inMemory().recordOf({
      auditId: 'outbox-7',
      timestamp: '2001-09-09T01:46:40.250Z',
    });
    expect([record.attributes.audit.auditId, record.hrTime]).toEqual(['outbox-7', [1e9, 250e6]]);
  });

  test('numbers without gaps, also past a category that is off', () => {
    const { audit, processor, nodes } = inMemory({ categories: { graphQL: false } });
    const ids = [undefined, 'graphQL', 'internalTraffic', 'security', 'other'].map((category) =>
      audit.log({ ...EVENT, category }),
    );
    processor.getLogger('second').log(EVENT);
    expect(ids.map(Boolean)).toEqual([true, false, false, true, true]);
    expect(nodes().map(({ sequence }) => sequence.number)).toEqual([1, 2, 3, 4]);
    expect(
      inMemory({ categories: { internalTraffic: true } }).audit.log({
        ...EVENT,
        category: 'internalTraffic',
      }),
    ).toBeDefined();
  });

  test('writes a faulty event, keeps its values and says what is wrong', () => {
    const { audit, records, errors } = inMemory();
    audit.log({
      entity: 'door',
      user: 'kim',
      outcome: 'ok',
      timestamp: 'soon',
      actor: { id: 5, ip: 'nearby' },
    });
    const { attributes } = records()[0];
    expect(attributes.audit).toMatchObject({ action: 'unknown', actor: { actorUID: 'unknown' } });
    expect(JSON.parse(attributes.invalidEventFields)).toEqual({
      user: 'kim',
      outcome: 'ok',
      timestamp: 'soon',
      'actor.id': 5,
      'actor.ip': 'nearby',
    });
    expect(errors).toMatchObject([
      {
        code: 'INVALID_EVENT',
        message: expect.stringMatching(/"user" is not a field.*"action" is missing/),
      },
    ]);
    for (const event of [undefined, null, 'text', 4]) expect(audit.log(event)).toBeTypeOf('string');
  });

  test('lists an error and then its causes', () => {
    const root = Object.assign(new AggregateError([new TypeError('a'), 'b'], 'several'), {
      code: 7,
    });
    const error = new Error('outer', { cause: root });
    root.cause = error;
    const { audit } = inMemory().recordOf({ error }).attributes;
    expect(audit.outcome).toBe('failure');
    expect(audit.errors).toEqual([
      { name: 'Error', message: 'outer', stack: error.stack },
      { name: 'AggregateError', message: 'several', code: '7', stack: root.stack },
      { name: 'TypeError', message: 'a', stack: expect.any(String) },
      { name: 'Error', message: 'b' },
    ]);
  });

  test('survives an onError that throws, rejects or logs', async () => {
    for (const onError of [
      () => JSON.parse('{'),
      () => Promise.reject(new Error('later')),
      () => made.audit.log({}),
      async () => made.audit.log(await {}),
    ]) {
      var made = inMemory({ onError });
      expect(made.audit.log({})).toBeTypeOf('string');
      await sleep(1);
    }
  });
});

describe('withContext', () => {
  test('flows across awaits, nests, and keeps concurrent flows apart', async () => {
    const { audit, processor, nodes } = inMemory();
    const flow = (id) =>
      audit.withContext(
        { actor: { actorUID: id, ip: '192.0.2.1' }, correlation: { requestId: id } },
        async () => {
          await sleep(id === 'a' ? 10 : 1);
          audit.withContext({ correlation: { sessionId: `s-${id}` } }, () =>
            processor
              .getLogger('other')
              .log({ ...EVENT, actor: { hostname: 'h', actorUID: undefined } }),
          );
          return id;
        },
      );
    expect(await Promise.all([flow('a'), flow('b')])).toEqual(['a', 'b']);
    audit.log(EVENT);
    const seen = nodes().map(({ actor, correlation }) => ({ actor, correlation }));
    for (const id of ['a', 'b']) {
      expect(seen).toContainEqual({
        actor: { actorUID: id, ip: '192.0.2.1', hostname: 'h' },
        correlation: { requestId: id, sessionId: `s-${id}` },
      });
    }
    expect(seen[2]).toEqual({ actor: { actorUID: 'unknown' } });
  });

  test('can correlate by the SHA-256 of a secret', () => {
    expect(hashSecret('abc')).toBe(
      'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad',
    );
  });
});

describe('start and run', () => {
  test('write two records with one operation id, and complete once', () => {
    const { audit, nodes, records } = inMemory();
    const operation = audit.withContext({ actor: { actorUID: '3' } }, () =>
      audit.start({ ...EVENT, auditId: 'first', context: { a: 1 } }),
    );
    const auditId = operation.succeed({ entityId: 'd9', context: { b: 2 } });
    expect(operation.fail(new Error('late'))).toBe(auditId);
    const [first, second, third] = nodes();
    expect(first).toMatchObject({
      stage: 'initiation',
      auditId: 'first',
      correlation: { operationId: expect.any(String) },
    });
    expect(first.outcome).toBeUndefined();
    expect(second).toMatchObject({
      stage: 'completion',
      auditId,
      outcome: 'success',
      entityId: 'd9',
      actor: { actorUID: '3' },
      correlation: first.correlation,
      durationMillis: expect.any(Number),
    });
    expect(records()[1].attributes).toMatchObject({ a: 1, b: 2 });
    expect(third).toBeUndefined();
  });

  test('compare with the entity as it was at the start, and claim no change on failure', () => {
    const { audit, nodes } = inMemory();
    const door = { locked: true };
    const operation = audit.start({ ...EVENT, before: door });
    door.locked = false;
    operation.succeed({ after: door });
    audit.start({ ...EVENT, before: door }).fail(new Error('stuck'));
    expect(nodes().map(({ changes }) => changes)).toEqual([
      undefined,
      [{ path: 'locked', old: 'true', new: 'false' }],
      undefined,
      undefined,
    ]);
  });

  test('pass on results and errors, synchronous or not', async () => {
    const { audit, nodes } = inMemory();
    const error = new Error('jammed');
    expect(audit.run(EVENT, () => 1)).toBe(1);
    expect(await audit.run(EVENT, async () => 2)).toBe(2);
    expect(() =>
      audit.run(EVENT, () => {
        throw error;
      }),
    ).toThrow(error);
    await expect(audit.run(EVENT, () => Promise.reject(error))).rejects.toBe(error);
    const completions = nodes().filter(({ stage }) => stage === 'completion');
    expect(completions.map(({ outcome, errors }) => [outcome, errors?.[0].message])).toEqual([
      ['success', undefined],
      ['success', undefined],
      ['failure', 'jammed'],
      ['failure', 'jammed'],
    ]);
  });

  test('do not run required work that cannot be audited', async () => {
    const work = vi.fn(() => 'done');
    const broken = new FileAuditExporter({
      directory: tempDirectory(),
      format: () => JSON.parse('{'),
    });
    await expect(
      processorWith([broken]).audit.run(EVENT, work, { required: true }),
    ).rejects.toMatchObject({ code: 'WRITE_FAILED' });
    expect(work).not.toHaveBeenCalled();
    expect(await inMemory().audit.run(EVENT, work, { required: true })).toBe('done');
  });
});

test('InMemoryAuditExporter can be reset', () => {
  const { exporter, logMany, records } = inMemory();
  logMany(2);
  exporter.reset();
  logMany(1);
  expect(records()).toHaveLength(1);
});
