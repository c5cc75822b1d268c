// A real VictoriaLogs on loopback, behind a gateway that can be told to refuse.
import { findVictoriaLogs } from '../../scripts/servers.mjs';
import { startGateway } from './gateway.mjs';
import { freePort, startServerProcess } from './server-process.mjs';

export { findVictoriaLogs };

/** `endpoint` is its OTLP address, which takes protobuf only. See gateway.mjs for `respond()`. */
export async function startVictoriaLogs(directory) {
  const address = `127.0.0.1:${await freePort()}`;
  const server = await startServerProcess(
    await findVictoriaLogs(),
    [`-httpListenAddr=${address}`, `-storageDataPath=${directory}`],
    { ready: 'started server at' },
  );
  const gateway = await startGateway(`http://${address}`);
  return Object.assign(gateway, {
    endpoint: `${gateway.endpoint}/insert/opentelemetry`,
    /** The rows of a LogsQL query, over everything accepted so far. */
    async query(query) {
      await fetch(`http://${address}/internal/force_flush`, { method: 'POST' });
      const response = await fetch(`http://${address}/select/logsql/query`, {
        method: 'POST',
        body: new URLSearchParams({ query }),
      });
      const text = await response.text();
      if (!response.ok) throw new Error(text);
      return (text.match(/[^\n]+/g) ?? []).map((line) => JSON.parse(line));
    },
    async stop() {
      gateway.close();
      await server.kill();
    },
  });
}
