// The fields that say as whom, for whom and why.
import { json } from 'otel-audit/formats';
import { describe, expect, test } from 'vitest';
import { EVENT, inMemory } from '../support/processors.js';
import { keyPair, verifyLines } from '../support/trails.js';

const ACTOR = { actorUID: 'kim', type: 'user', name: 'Kim Lee', impersonatorUID: 'support-4' };
const GIVEN = { actor: ACTOR, tenantId: 't1', activity: 'read', reason: 'closed' };
const DENIED = { ...EVENT, ...GIVEN, outcome: 'denied' };
const WRITTEN = { ...GIVEN, actor: { ...ACTOR, name: 'redacted' } };
const nodeOf = (event, options?) => inMemory(options).recordOf(event).attributes.audit;

test('log and commit write them, and a denial as a failure', async () => {
  const { audit, nodes, errors } = inMemory();
  audit.log(DENIED);
  await audit.commit(DENIED);
  const denied = { ...WRITTEN, outcome: 'failure', denied: true };
  expect(nodes()).toMatchObject([denied, denied]);
  expect(errors).toEqual([]);
});

test('start and run write them on both records, and take more at the end', () => {
  const { audit, nodes } = inMemory();
  audit.run({ ...EVENT, ...GIVEN }, () => {});
  audit.start({ ...EVENT, ...GIVEN }).fail(new Error('no'), { outcome: 'denied', reason: 'late' });
  expect(nodes()).toMatchObject([
    WRITTEN,
    { ...WRITTEN, outcome: 'success' },
    WRITTEN,
    { ...WRITTEN, outcome: 'failure', denied: true, reason: 'late' },
  ]);
  expect(nodes().filter(({ denied }) => denied)).toHaveLength(1);
});

test('one that is absent or empty is left out', () => {
  const actor = { type: null, name: '', impersonatorUID: undefined };
  const node = nodeOf({ actor, tenantId: '', reason: '', activity: null, outcome: 'failure' });
  expect(Object.keys(node)).toEqual([
    'auditId',
    'action',
    'entity',
    'actor',
    'outcome',
    'sequence',
  ]);
  expect(node.actor).toEqual({ actorUID: 'unknown' });
});

test.each([
  [0, '0'],
  [2n ** 70n, '1180591620717411303424'],
  [{ toJSON: () => '65f0c0ffee' }, '65f0c0ffee'],
])('an id is text, whatever it was given as (%#)', (id, text) => {
  expect(nodeOf({ tenantId: id, actor: { impersonatorUID: id } })).toMatchObject({
    tenantId: text,
    actor: { impersonatorUID: text },
  });
});

test('the reason is masked, the name is personal, and the impersonator is never hidden', () => {
  const event = { reason: 'bad password=abc', actor: { ...ACTOR, impersonatorUID: 'token=abc' } };
  const redact = { keys: ['impersonatorUID'] };
  expect(nodeOf(event, { redact, personalInfo: 'keep' })).toMatchObject({
    reason: 'bad password=[REDACTED]',
    actor: { name: 'Kim Lee', impersonatorUID: 'token=abc' },
  });
});

test('a bad value is reported and kept aside, and the event is written', () => {
  const { recordOf, errors } = inMemory();
  const { attributes } = recordOf({
    actor: { actorUID: 'kim', type: 'robot', name: ['Kim', 'Lee'], impersonatorUID: { id: 4 } },
    tenantId: NaN,
    activity: 'lifting',
    reason: 403,
    denied: true,
    afterRequest: true,
  });
  expect(Object.keys(attributes.audit)).toEqual([
    'auditId',
    'action',
    'entity',
    'actor',
    'sequence',
  ]);
  expect(attributes.audit.actor).toEqual({ actorUID: 'kim' });
  const kept = JSON.parse(attributes.invalidEventFields);
  expect(kept).toMatchObject({ 'actor.type': 'robot', activity: 'lifting', reason: 403 });
  expect(attributes.invalidEventFields).not.toContain('Lee');
  expect(Object.keys(kept)).toHaveLength(8);
  expect(errors).toMatchObject([{ code: 'INVALID_EVENT' }]);
  for (const name of Object.keys(kept)) expect(errors[0].message).toContain(`"${name}"`);
});

test('long ones stay within the limits', () => {
  const long = 'word '.repeat(10_000);
  const actor = { name: long, impersonatorUID: long };
  const options = { limits: { maxBytes: 16_384 }, personalInfo: 'keep' };
  const node = nodeOf({ actor, tenantId: long, reason: long }, options);
  expect(JSON.stringify(node).length).toBeLessThan(2000);
  expect(node.truncated).toBe(true);
});

test('context cannot pose as one in a back end that writes dots as underscores', () => {
  const { recordOf } = inMemory();
  const context = { audit_reason: 'mine' };
  expect(recordOf({ context }).attributes.audit_reason).toBe('mine');
  const { attributes } = recordOf({ context, reason: 'closed' });
  expect([attributes.audit_reason, attributes['context.audit_reason']]).toEqual([
    undefined,
    'mine',
  ]);
});

describe('the activity', () => {
  const [before, after] = [{ open: false }, { open: true }];

  test.each([
    [{ after }, 'create'],
    [{ before: null, after }, 'create'],
    [{ before, after }, 'update'],
    [{ before, after: before }, 'update'],
    [{ before }, 'delete'],
    [{ before, after, activity: 'login' }, 'login'],
    [{}, undefined],
  ])('of %j is %s', (event, activity) => {
    expect(nodeOf(event).activity).toBe(activity);
  });

  test('of unfinished or failed work is given only where it is certain', () => {
    const { audit, nodes } = inMemory();
    audit.start({ ...EVENT, before }).succeed({ after });
    audit.start({ ...EVENT, before }).fail(new Error('stuck'));
    audit.start({ ...EVENT, before, after }).fail(new Error('stuck'));
    audit.start({ ...EVENT, before, after }).succeed({ outcome: 'denied' });
    expect(nodes().map(({ activity, changes }) => [activity, changes?.length])).toEqual([
      [undefined, undefined],
      ['update', 1],
      [undefined, undefined],
      [undefined, undefined],
      ...Array(4).fill(['update', undefined]),
    ]);
  });
});

test('a signed trail covers each of them', async () => {
  const { privateKey, keyFlag } = keyPair();
  const { audit, processor, records } = inMemory({ integrity: { privateKey } });
  const edits = [
    ['"type":"user"', '"type":"system"'],
    ['"name":"redacted"', '"name":"Max"'],
    [',"impersonatorUID":"support-4"', ''],
    ['"tenantId":"t1"', '"tenantId":"t2"'],
    ['"activity":"read"', '"activity":"login"'],
    ['"denied":true,', ''],
    ['"reason":"closed"', '"reason":"open"'],
    ['"tenantId"', '"afterRequest":true,"tenantId"'],
  ];
  // An untouched record after each, so that each edit is a finding of its own.
  for (let i = 0; i < 2 * edits.length; i++) audit.log(DENIED);
  await processor.shutdown();
  const lines = records().map(json);
  expect(await verifyLines(lines, ...keyFlag)).toMatchObject({ code: 0, found: [] });
  edits.forEach(([from, to], i) => (lines[2 * i + 1] = lines[2 * i + 1].replace(from, to)));
  const { found } = await verifyLines(lines, ...keyFlag);
  expect(found).toEqual(edits.map((_, i) => `altered ${2 * i + 2}-${2 * i + 2}`));
});
