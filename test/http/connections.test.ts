import { once } from 'node:events';
import { Agent, request as httpRequest } from 'node:http';
import { constants } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { serve, SUBJECTS } from '../support/frameworks.js';
import { EVENT } from '../support/processors.js';
import { openStream, sendRaw } from '../support/servers.js';

const namesOf = (fits) => SUBJECTS.filter(fits).map(({ name }) => name);
const userOf = (request) =>
  request.req?.header?.('x-user') ?? request.headers['x-user'] ?? request.headers.get('x-user');

describe.each(namesOf(({ overHttp2 }) => !overHttp2))('%s', (framework) => {
  test('does not call a response aborted because the connection closes after it', async () => {
    const { origin, written } = await serve(framework, ({ response }) =>
      response.end('x'.repeat(1 << 20)),
    );
    for (const request of ['HTTP/1.0\r\nHost: h', 'HTTP/1.1\r\nHost: h\r\nConnection: close'])
      await once(sendRaw(origin, `GET /doors ${request}\r\n\r\n`).resume(), 'close');
    expect((await written(2)).map(({ response }) => response)).toEqual([
      { status: 200 },
      { status: 200 },
    ]);
  });

  test('keeps 40 concurrent uploads on reused sockets apart', async () => {
    const handle = async ({ raw, response, audit }) => {
      await sleep(2);
      audit.log({ ...EVENT, entityId: raw.headers['x-user'] });
      response.end();
    };
    const { origin, written } = await serve(framework, handle, {
      actor: (request) => ({ actorUID: userOf(request) }),
    });
    const agent = new Agent({ keepAlive: true, maxSockets: 5 });
    const bodies = [
      ['application/json', '{"door":"east wing"}'],
      [
        'multipart/form-data; boundary=b',
        '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\ndata\r\n--b--\r\n',
      ],
    ];
    const requestIds = await Promise.all(
      Array.from({ length: 40 }, async (_, user) => {
        const [type, body] = bodies[user % 2];
        const request = httpRequest(`${origin}/doors`, {
          method: 'POST',
          agent,
          headers: { 'content-type': type, 'x-user': user },
        });
        const answered = once(request, 'response');
        request.write(body.slice(0, 8));
        await once(request, 'socket');
        request.end(await sleep(5, body.slice(8)));
        return (await answered)[0].resume().headers['audit-id'];
      }),
    );
    const events = (await written(80))
      .map(({ audit }) => audit)
      .filter(({ action }) => action === EVENT.action);
    expect(events.map(({ actor, correlation }) => [actor.actorUID, correlation.requestId])).toEqual(
      events.map(({ entityId }) => [entityId, requestIds[entityId]]),
    );
    expect(new Set(events.map(({ correlation }) => correlation.requestId)).size).toBe(40);
  });
});

describe.each(namesOf(({ overHttp2, settles }) => !overHttp2 && !settles))('%s', (framework) => {
  test.each([
    [
      'the upload',
      'POST /doors HTTP/1.1\r\nHost: h\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{"a"',
      () => {},
      {},
    ],
    [
      'the handler',
      'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n',
      (response) => response.on('close', () => response.end()),
      {},
    ],
    [
      'the wait for a body',
      'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n',
      (response) => response.writeHead(200),
      {},
    ],
    [
      'the response',
      'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n',
      (response) => response.writeHead(206).write('part'),
      { status: 206 },
    ],
    [
      'a large response',
      'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n',
      (response) => response.end(Buffer.alloc(64 << 20)),
      { status: 200 },
    ],
  ])('marks a disconnect during %s', async (stage, text, handle, sent) => {
    let reached = stage === 'the upload';
    const { origin, written, records } = await serve(
      framework,
      ({ response }) => void ((reached = true), handle(response)),
      { logArrival: true },
    );
    const socket = sendRaw(origin, text);
    await expect.poll(() => reached && records().length).toBe(1);
    socket.destroy();
    await written(2);
    await sleep(30);
    const [, ...ends] = await written(2);
    expect(ends.map(({ response }) => response)).toEqual([{ ...sent, aborted: true }]);
    expect(ends[0].audit.outcome).not.toBe('success');
    expect(ends[0].request.peer).toMatch(/^127/);
  });

  test('writes a pipelined request that never got its turn', async () => {
    let handled = 0;
    const { origin, written } = await serve(framework, () => void handled++);
    const socket = sendRaw(origin, 'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n'.repeat(2));
    await expect.poll(() => handled).toBe(2);
    socket.destroy();
    expect((await written(2)).map(({ response }) => response.aborted)).toEqual([true, true]);
  });

  test('amends the record with what a handler adds after the client has left', async () => {
    let handled;
    const { origin, written } = await serve(framework, ({ record }) => void (handled = record));
    const socket = sendRaw(origin, 'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n');
    await expect.poll(() => handled).toBeDefined();
    socket.destroy();
    await written(1);
    handled.set(EVENT);
    expect((await written(2))[1]).toMatchObject({
      amended: true,
      audit: { ...EVENT, correlation: { requestId: handled.id } },
    });
  });
});

describe.each(namesOf(({ overHttp2, settles }) => overHttp2 && !settles))('%s', (framework) => {
  test.each([
    ['HEAD', 200],
    ['GET', 204],
    ['GET', 304],
    ['GET', 200],
  ])('finishes a %s with %i and no body', async (method, status) => {
    const { call } = await serve(framework, ({ response }) => response.writeHead(status).end());
    expect((await call('/doors', { method })).response).toEqual({ status });
  });

  describe.each([
    ['cancels', (stream) => stream.close(constants.NGHTTP2_CANCEL)],
    ['drops the connection', (stream) => stream.session.destroy()],
  ])('a client that %s', (_, leave) => {
    test.each([
      ['the handler', 'GET', () => {}, {}],
      ['the handler of a HEAD', 'HEAD', () => {}, {}],
      ['the response', 'GET', (response) => response.writeHead(206).write('part'), { status: 206 }],
      [
        'a large response',
        'GET',
        (response) => response.end(Buffer.alloc(8 << 20)),
        { status: 200 },
      ],
    ])('during %s is marked', async (_, method, handle, sent) => {
      let reached = false;
      const { origin, written } = await serve(
        framework,
        ({ response }) => void ((reached = true), handle(response)),
      );
      const stream = openStream(origin, { ':method': method, ':path': '/doors' }).end();
      await expect.poll(() => reached).toBe(true);
      leave(stream);
      expect((await written(1)).map(({ audit, response }) => [audit.outcome, response])).toEqual([
        ['unknown', { ...sent, aborted: true }],
      ]);
    });
  });
});

test.each(namesOf(({ settles }) => settles).filter((name) => !name.includes('HTTP/2')))(
  '%s marks a client that left before the handler settled, and keeps what the handler added',
  async (framework) => {
    const { origin, written } = await serve(framework, async ({ record, raw, response }) => {
      socket.destroy();
      await once(raw.socket, 'close');
      await sleep(1);
      record.set(EVENT);
      response.end();
    });
    const socket = sendRaw(origin, 'GET /doors HTTP/1.1\r\nHost: h\r\n\r\n');
    const [{ audit, response }] = await written(1);
    expect([audit.action, audit.outcome, response]).toEqual([
      EVENT.action,
      'unknown',
      { aborted: true },
    ]);
  },
);
