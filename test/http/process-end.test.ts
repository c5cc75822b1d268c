import { expect, test } from 'vitest';
import { startScript } from '../support/harness.js';
import { linesOf } from '../support/processors.js';
import { sendRaw } from '../support/servers.js';

test.each([
  ['exits', 'process.exit(3)', 3, undefined],
  ['dies of an uncaught error', `setTimeout(() => { throw new Error('boom'); })`, 1, 'boom'],
])('requests in flight are written when the process %s', async (_, ending, code, message) => {
  const app = startScript(`
    import { createServer } from 'node:http';
    import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
    import { auditRequests } from 'otel-audit/http';
    const audit = auditRequests(new AuditLogRecordProcessor({ exporters: [new StdoutAuditExporter()] }).getLogger('http'));
    const server = createServer((request, response) => audit(request, response, () => { if (request.url === '/last') ${ending}; }));
    server.listen(0, '127.0.0.1', () => console.error(server.address().port));`);
  await expect.poll(() => app.stderr).toMatch(/\n/);
  sendRaw(
    `http://127.0.0.1:${parseInt(app.stderr)}`,
    ['/first', '/last'].map((path) => `GET ${path} HTTP/1.1\r\nHost: h\r\n\r\n`).join(''),
  );
  const ended = await app.ended;
  const written = linesOf(ended.stdout).map((line) => JSON.parse(line).Attributes);
  expect(ended.code).toBe(code);
  expect(
    written.map(({ request, response, audit }) => [
      request.path,
      response,
      audit.errors?.[0].message,
    ]),
  ).toEqual([
    ['/first', { aborted: true }, undefined],
    ['/last', { aborted: true }, message],
  ]);
});
