// Each format, field by field, against what its product's manual lists.
import { resourceFromAttributes } from '@opentelemetry/resources';
import express from 'express';
import { chinmina, developerHub, json, pinniped, saagie } from 'otel-audit/formats';
import { auditRequests, requestAudit } from 'otel-audit/http';
import { describe, expect, test } from 'vitest';
import { parseSaagie } from '../support/logstash.js';
import { EVENT, inMemory } from '../support/processors.js';
import { listen } from '../support/servers.js';

const TIME = '2031-03-04T05:06:07.089Z';
const anId = expect.stringMatching(/^[0-9a-f-]{36}$/);
const aPeer = expect.stringMatching(/^127\.0\.0\.1:\d+$/);

/** The records of one request to an Express route. */
async function requestRecords(handler, init = {}, options = {}) {
  const { audit, records } = inMemory();
  const app = express()
    .use(auditRequests(audit, options), express.json())
    .post('/jobs/:job', handler);
  await fetch(`${await listen(app)}/jobs/j7?mode=dry&nonce=n1`, {
    method: 'POST',
    redirect: 'manual',
    ...init,
    headers: { 'user-agent': 'runner/3', ...init.headers },
  });
  await expect.poll(() => records().at(-1)?.attributes.audit.stage).toBe('completion');
  return records();
}

describe("json, Sourcegraph's shape", () => {
  test('has every field, with exact nanoseconds', () => {
    const resource = {
      'service.name': 'doors',
      'service.version': '4.2',
      'service.instance.id': 'gate-1',
    };
    const actor = { actorUID: '8', ip: '192.0.2.4', 'X-Forwarded-For': '192.0.2.4, 192.0.2.5' };
    const record = inMemory({ resource: resourceFromAttributes(resource) }).recordOf({
      actor,
      timestamp: [1930367167, 89_000_001],
      context: { event: { source: 'badge' } },
    });
    const line = json(record);
    const { auditId } = record.attributes.audit;
    expect(line).toMatch(/^\{"Timestamp":1930367167089000001,.*"auditId"/);
    expect(JSON.parse(line)).toEqual({
      Timestamp: expect.any(Number),
      SeverityText: 'INFO',
      InstrumentationScope: 'test',
      Body: `DoorOpened (sampling immunity token: ${auditId})`,
      Resource: resource,
      Attributes: {
        audit: { auditId, ...EVENT, actor, sequence: { stream: anId, number: 1 } },
        'log.record.uid': auditId,
        'sampling.priority': 100,
        event: { source: 'badge' },
      },
    });
  });

  test('names the caller on request', () => {
    const { audit, records } = inMemory({ sourceLocation: true });
    (function openDoor() {
      audit.log(EVENT);
      audit.run(EVENT, () => {});
    })();
    for (const record of records()) {
      const { Caller, Function } = JSON.parse(json(record));
      expect([Caller, Function]).toEqual([
        expect.stringMatching(/manuals\.test\.ts:\d+$/),
        'openDoor',
      ]);
      expect(JSON.parse(pinniped(record)).caller).toBe(Caller);
    }
  });
});

describe('chinmina', () => {
  const pipeline = {
    organizationSlug: 'harbour',
    pipelineSlug: 'cranes',
    jobID: 'j7',
    buildNumber: 311,
    buildBranch: 'trunk',
  };
  const authorization = {
    authorized: true,
    subject: 'pipeline:cranes',
    issuer: 'https://ci.example',
    audience: ['tokens'],
    expiry: TIME,
  };

  test('a grant has every section', async () => {
    const repository = 'https://code.example/harbour/cranes.git';
    const token = {
      requestedProfile: 'deploy',
      requestedRepository: repository,
      vendedRepository: repository,
      repositories: [repository],
      permissions: ['issues:read'],
      matches: [{ claim: 'branch', value: 'trunk' }],
      expiry: TIME,
    };
    const [record] = await requestRecords(
      (req, res) => (
        requestAudit(req).set({ context: { pipeline, authorization, token } }),
        res.end()
      ),
    );
    const expiryRemaining = expect.closeTo(Date.parse(TIME) - Date.now(), -6);
    expect(JSON.parse(chinmina(record))).toEqual({
      level: 'audit',
      request: {
        method: 'POST',
        path: '/jobs/j7',
        status: 200,
        sourceIP: aPeer,
        userAgent: 'runner/3',
      },
      pipeline,
      authorization: { ...authorization, expiryRemaining },
      token: { ...token, expiryRemaining },
      type: 'audit',
      time: expect.stringMatching(/^\d{4}-.*Z$/),
      message: 'audit_event',
      auditId: record.attributes.audit.auditId,
      event: expect.objectContaining({ outcome: 'success' }),
    });
  });

  test('a denial has the error, always an authorization, and no empty section', async () => {
    const token = { attemptedPatterns: [{ claim: 'branch', pattern: 'rel-.*', value: 'trunk' }] };
    const [record] = await requestRecords((req) =>
      requestAudit(req).deny('no rule matched', { context: { pipeline: {}, token } }),
    );
    const line = JSON.parse(chinmina(record));
    expect(line).toMatchObject({
      request: { status: 403 },
      authorization: { authorized: false },
      token,
      error: 'no rule matched',
    });
    expect(line).not.toHaveProperty('pipeline');
  });

  test('any other event is kept whole', () => {
    const line = JSON.parse(
      chinmina(
        inMemory().recordOf({
          entityId: 'd1',
          actor: { actorUID: '8' },
          context: { badge: 'B7', token: 'abc' },
        }),
      ),
    );
    expect(line.event).toEqual({
      ...EVENT,
      entityId: 'd1',
      actor: { actorUID: '8' },
      badge: 'B7',
      token: '[REDACTED]',
    });
  });
});

describe('pinniped', () => {
  test('an event has the common fields, the three ids and its own keys', () => {
    const correlation = { requestId: 'r1', sessionId: 's1', authorizeId: 'a1' };
    const record = inMemory().recordOf({
      action: 'Session Started',
      timestamp: TIME,
      severity: 'WARN',
      correlation,
      context: { personalInfo: { username: 'kim', groups: ['ops'] }, warnings: [], type: 'ldap' },
    });
    expect(JSON.parse(pinniped(record))).toEqual({
      level: 'info',
      timestamp: '2031-03-04T05:06:07.089000Z',
      message: 'Session Started',
      auditEvent: true,
      auditID: 'r1',
      sessionID: 's1',
      authorizeID: 'a1',
      recordID: record.attributes.audit.auditId,
      actor: { actorUID: 'unknown' },
      entity: 'door',
      personalInfo: { username: 'redacted', groups: ['redacted 1 values'] },
      warnings: [],
      type: 'ldap',
    });
  });

  test('a request has the fields of its arrival and its completion', async () => {
    const records = await requestRecords(
      (_, res) => res.redirect(303, 'https://idp.example/in?state=abc'),
      {},
      { logArrival: true, allowParams: ['mode'] },
    );
    const [received, completed] = records.map((record) => JSON.parse(pinniped(record)));
    expect(received).toMatchObject({
      message: 'HTTP Request Received',
      auditID: anId,
      proto: 'HTTP/1.1',
      method: 'POST',
      host: aPeer,
      path: '/jobs/j7',
      userAgent: 'runner/3',
      remoteAddr: aPeer,
      params: { mode: 'dry', nonce: 'redacted' },
    });
    expect(completed).toMatchObject({
      message: 'HTTP Request Completed',
      auditID: received.auditID,
      path: '/jobs/j7',
      latency: expect.stringMatching(/^\d+ms$/),
      responseStatus: 303,
      location: 'https://idp.example/in?state=redacted',
    });
    const [plain] = await requestRecords((_, res) => res.end());
    expect(JSON.parse(pinniped(plain)).location).toBe('no location header');
  });
});

describe('developerHub', () => {
  test('a failed task has its actor, stage, status, meta and errors', () => {
    const { audit, records } = inMemory();
    const actor = {
      actorUID: 'user:default/kim',
      ip: '192.0.2.4',
      hostname: 'hub',
      userAgent: 'cli/1',
    };
    const error = new TypeError('no template');
    const auditId = audit
      .start({ action: 'TaskRun', entity: 'task', actor, context: { taskId: 't3' } })
      .fail(error, { severity: 'ERROR', timestamp: TIME });
    const [first, second] = records().map((record) => JSON.parse(developerHub(record)));
    expect(first.stage).toBe('initiation');
    expect(first).not.toHaveProperty('errors');
    expect(second).toEqual({
      timestamp: TIME,
      level: 'error',
      message: expect.stringContaining('TaskRun'),
      isAuditLog: true,
      eventName: 'TaskRun',
      actor: { actorId: 'user:default/kim', ip: '192.0.2.4', hostname: 'hub', client: 'cli/1' },
      stage: 'completion',
      status: 'failed',
      meta: {
        taskId: 't3',
        entity: 'task',
        correlation: { operationId: anId },
        durationMillis: expect.any(Number),
      },
      errors: [{ name: 'TypeError', message: 'no template', stack: error.stack }],
      auditId,
    });
  });

  test('a request has its request and response', async () => {
    const init = {
      body: '{"size":2,"secrets":{"a":"b"}}',
      headers: { 'content-type': 'application/json' },
    };
    const [record] = await requestRecords((_, res) => res.status(201).json({ id: 't3' }), init, {
      logBodies: true,
      allowParams: ['job', 'mode'],
    });
    expect(JSON.parse(developerHub(record))).toMatchObject({
      actor: { actorId: null },
      status: 'succeeded',
      meta: {},
      request: {
        method: 'POST',
        url: '/jobs/j7',
        query: { mode: 'dry', nonce: 'redacted' },
        params: { job: 'j7' },
        body: { size: 2, secrets: '[REDACTED]' },
      },
      response: { status: 201, body: { id: 't3' } },
    });
  });
});

describe('saagie', () => {
  const event = {
    action: 'UPDATE',
    entity: 'JOB',
    entityId: 'j7',
    entityName: 'nightly',
    timestamp: TIME,
    actor: { actorUID: 'kim', ip: '192.0.2.4' },
    context: { realm: 'harbour', platform_id: 2, project_id: 'p1' },
  };

  test('an update has the head and every key of the manual', () => {
    const record = inMemory().recordOf({ ...event, before: { cpu: 1 }, after: { cpu: 2 } });
    expect(parseSaagie(saagie(record))).toEqual({
      log_type: 'AUDIT',
      log_type_version: 'V1',
      timestamp: TIME,
      thread: 'main',
      message: 'kim UPDATE JOB nightly',
      pairs: Object.entries({
        author: 'kim',
        action: 'UPDATE',
        resource_type: 'JOB',
        resource_name: 'nightly',
        resource_id: 'j7',
        ip_address: '192.0.2.4',
        thread: 'main',
        old: '{\\"cpu\\":\\"1\\"}',
        new: '{\\"cpu\\":\\"2\\"}',
        activity: 'update',
        audit_id: record.attributes.audit.auditId,
        realm: 'harbour',
        platform_id: '2',
        project_id: 'p1',
        format: 'V1',
      }),
    });
  });

  test('a creation has an empty old, and a deletion an empty new', () => {
    const { recordOf } = inMemory();
    expect(saagie(recordOf({ ...event, after: { cpu: 1 } }))).toContain(' old=, new={');
    expect(saagie(recordOf({ ...event, before: { cpu: 1 } }))).toContain('}, new=, ');
  });
});
