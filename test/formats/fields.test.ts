// Where each line format puts the fields that say as whom, for whom and why.
import { chinmina, developerHub, pinniped, saagie } from 'otel-audit/formats';
import { describe, expect, test } from 'vitest';
import { parseSaagie } from '../support/logstash.js';
import { inMemory } from '../support/processors.js';

const WHO = { type: 'agent', name: 'redacted', impersonatorUID: 'root' };
const EVENT = {
  actor: { actorUID: 'kim', ...WHO, name: 'Kim' },
  tenantId: 't1',
  activity: 'read',
  outcome: 'denied',
  reason: 'closed',
};
const CONTEXT = { reason: 'storm', tenantId: 't9', activity: 'lifting', denied: 'never' };

/** The part of each format's line that context goes into. */
const PLACES = {
  chinmina: (record) => JSON.parse(chinmina(record)).event,
  developerHub: (record) => JSON.parse(developerHub(record)).meta,
  pinniped: (record) => JSON.parse(pinniped(record)),
  saagie: (record) => Object.fromEntries(parseSaagie(saagie(record)).pairs),
};

test('each format has them', () => {
  const record = inMemory().recordOf(EVENT);
  record.attributes.audit.afterRequest = true;
  const what = {
    tenantId: 't1',
    activity: 'read',
    denied: true,
    reason: 'closed',
    afterRequest: true,
  };
  const both = { ...what, actor: WHO, outcome: 'failure' };
  expect(PLACES.chinmina(record)).toMatchObject(both);
  expect(PLACES.pinniped(record)).toMatchObject(both);
  expect(JSON.parse(developerHub(record))).toMatchObject({
    actor: WHO,
    status: 'failed',
    meta: what,
  });
  expect(PLACES.saagie(record)).toMatchObject({
    author_type: 'agent',
    author_name: 'redacted',
    impersonator: 'root',
    tenant_id: 't1',
    activity: 'read',
    outcome: 'failure',
    denied: 'true',
    reason: 'closed',
    after_request: 'true',
  });
});

describe.each(Object.entries(PLACES))('in %s, a context key', (_, placeOf) => {
  const lineOf = (event) => placeOf(inMemory().recordOf(event));

  test('keeps its name while the event does not set the field', () => {
    const context = { ...CONTEXT, afterRequest: 'soon', tenant_id: 't8', impersonator: 'max' };
    expect(lineOf({ context, after: { open: true } })).toMatchObject(context);
    expect(lineOf({ context: { Activity: 'lifting' }, after: {} }).Activity).toBe('lifting');
    expect(lineOf({ context: CONTEXT, reason: 'closed' })).toMatchObject({
      ...CONTEXT,
      reason: 'closed',
    });
  });

  test('is renamed where the event does', () => {
    expect(lineOf({ ...EVENT, context: CONTEXT })).toMatchObject({
      reason: 'closed',
      activity: 'read',
      'context.reason': 'storm',
      'context.activity': 'lifting',
      'context.denied': 'never',
    });
  });

  test('of another name leaves an implied activity in place', () => {
    expect(lineOf({ context: { badge: 'B7' }, after: {} }).activity).toBe('create');
  });
});

test("a key of Developer Hub's meta keeps its name too", () => {
  const record = inMemory().recordOf({ context: { meta: CONTEXT }, after: {} });
  expect(PLACES.developerHub(record)).toMatchObject(CONTEXT);
});
