// A loopback proxy in front of a real server, which can be told to refuse.
import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';

/**
 * `respond(request)` may be replaced: 200 lets a request through, another status refuses it,
 * `'lose the answer'` lets it through and then hangs up, an object is answered as JSON, and
 * nothing leaves it hanging. With `tls`, a key and a certificate, it serves HTTPS.
 */
export async function startGateway(target, tls) {
  const server = (tls ? https : http).createServer({ ...tls }, (request, response) => {
    const verdict = gateway.respond(request);
    if (verdict === undefined) return;
    if (typeof verdict === 'object') return void response.end(JSON.stringify(verdict));
    const losesAnswer = verdict === 'lose the answer';
    if (verdict !== 200 && !losesAnswer) return void response.writeHead(verdict).end();
    const { method, headers } = request;
    const onward = http.request(target + request.url, { method, headers }, (answer) => {
      if (losesAnswer) answer.resume().on('end', () => response.destroy());
      else answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    request.pipe(onward.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const gateway = {
    endpoint: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`,
    respond: () => 200,
    close: () => server.close().closeAllConnections(),
  };
  return gateway;
}
