import { expect, test } from 'vitest';
import { serve } from '../support/frameworks.js';

const LOCAL = { trustProxy: 'loopback' };
const xff = (value) => ({ 'x-forwarded-for': value });

test.each([
  [{}, xff('203.0.113.50, 198.51.100.20'), '127.0.0.1'],
  [{ trustProxy: ['10.0.0.0/8'] }, xff('203.0.113.50'), '127.0.0.1'],
  [LOCAL, {}, '127.0.0.1'],
  [LOCAL, xff('203.0.113.50, 198.51.100.20'), '198.51.100.20'],
  [
    { trustProxy: 'loopback, 198.51.100.0/24' },
    xff('192.0.2.1,203.0.113.50,198.51.100.20:8443'),
    '203.0.113.50',
  ],
  [LOCAL, xff('198.51.100.20:51000'), '198.51.100.20'],
  [LOCAL, xff('[2001:db8::7]:443'), '2001:db8::7'],
  [LOCAL, xff('2001:db8::7, ::1'), '2001:db8::7'],
  [LOCAL, xff('::ffff:198.51.100.20'), '198.51.100.20'],
  [LOCAL, xff('203.0.113.50, unknown'), undefined],
  [LOCAL, { forwarded: 'for=203.0.113.50', 'x-real-ip': '203.0.113.50' }, '127.0.0.1'],
  [
    { ...LOCAL, forwardedHeader: 'forwarded' },
    { ...xff('192.0.2.1'), forwarded: 'for="192.0.2.2, proto=https;For="[2001:db8::7]:4711"' },
    '2001:db8::7',
  ],
  ...[
    ['for=192.0.2.9;host="a,for=203.0.113.66;b=c"', '192.0.2.9'],
    ['host="a;for=203.0.113.66";for=192.0.2.9', '192.0.2.9'],
    ['for=192.0.2.9;host="a\\",for=203.0.113.66;b=\\\\"', '192.0.2.9'],
    ['for=203.0.113.66;x=", for=192.0.2.9;proto=https, ,for="127.0.0.1:80"', '192.0.2.9'],
    ['for=192.0.2.9;host=a;for=203.0.113.66', undefined],
    ['for=203.0.113.66;x=y", for=127.0.0.1', undefined],
    ['for=203.0.113.66, proto=https', undefined],
  ].map(([forwarded, ip]) => [{ ...LOCAL, forwardedHeader: 'forwarded' }, { forwarded }, ip]),
  [
    { ...LOCAL, forwardedHeader: 'x-real-ip' },
    { ...xff('192.0.2.1'), 'x-real-ip': '203.0.113.50' },
    '203.0.113.50',
  ],
])('with %j and %j the client is %s', async (options, headers, ip) => {
  const { call, errors } = await serve('node:http', undefined, options);
  const { audit, request } = await call('/doors', { headers });
  expect([audit.actor.ip, audit.actor['X-Forwarded-For'], errors]).toEqual([
    ip,
    headers['x-forwarded-for'],
    [],
  ]);
  expect(request.peer).toMatch(/^127\.0\.0\.1:/);
});
