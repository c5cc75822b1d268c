import { connect } from 'node:net';

const AGENTS = [
  'Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0',
  'Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.3 Safari/605.1.15',
  'billing-cli/4.2.0',
];
const QUERIES = ['?view=full', '', '?view=summary&lang=de', '?page=2'];
const REQUESTS = Array.from({ length: 1000 }, (_, i) =>
  Buffer.from(
    `GET /invoices/${20418 + i * 7}${QUERIES[i % QUERIES.length]} HTTP/1.1\r\n` +
      'Host: billing.example\r\nAccept: application/json\r\n' +
      `User-Agent: ${AGENTS[i % AGENTS.length]}\r\n\r\n`,
  ),
);

/** Makes `count` requests over 50 kept connections, on bare sockets so that it takes little CPU. */
export function sendRequests(port, count) {
  let left = count;
  const connection = () =>
    new Promise((resolve, reject) => {
      const socket = connect(port, '127.0.0.1').on('error', reject).on('close', resolve);
      const next = () =>
        left-- > 0 ? socket.write(REQUESTS[left % REQUESTS.length]) : socket.end();
      socket.on('connect', next).on('data', (answer) => {
        if (answer.includes('HTTP/1.1 200')) next();
        else reject(new Error(`Unexpected answer: ${answer}`));
      });
    });
  return Promise.all(Array.from({ length: 50 }, connection));
}
