// Counts distinct records by the token in their body, which reads the same in JSON and protobuf.
import { createServer } from 'node:http';

const MARK = 'immunity token: ';
const ids = new Set();
const server = createServer(async (request, response) => {
  const body = Buffer.concat(await request.toArray().catch(() => []));
  if (request.url.endsWith('/refuse')) return response.writeHead(503).end();
  for (let at = 0; (at = body.indexOf(MARK, at)) >= 0;) {
    const isCheckpoint = body.toString('latin1', at - 26, at).startsWith('AuditCheckpoint');
    at += MARK.length;
    if (!isCheckpoint) ids.add(body.toString('latin1', at, at + 36));
  }
  // `?delay=100` stands for a receiver that far away.
  const delay = Number(/delay=(\d+)/.exec(request.url)?.[1]);
  if (delay > 0) setTimeout(() => response.end(), delay);
  else response.end();
});
// Longer than the pause between a subject's turns.
server.keepAliveTimeout = 600_000;
server.listen(0, '127.0.0.1', () =>
  process.send({ url: `http://127.0.0.1:${server.address().port}/v1/logs` }),
);
process.on('disconnect', () => process.exit());
process.on('message', () => {
  process.send({ distinct: ids.size });
  ids.clear();
});
