// A real Collector on loopback, running the shipped configuration.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findCollector } from '../../scripts/servers.mjs';
import { freePort, startServerProcess } from './server-process.mjs';

export { findCollector };

const configDirectory = fileURLToPath(new URL('../../collector-config', import.meta.url));

/**
 * The flags for `overlays`: names in collector-config/, paths, or objects. collector.yaml comes
 * first, unless it is among them.
 */
export function configFlags(overlays = []) {
  const base = overlays.includes('collector.yaml') ? [] : ['collector.yaml'];
  return [...base, ...overlays].map((overlay) =>
    typeof overlay === 'string'
      ? `--config=file:${resolve(configDirectory, overlay)}`
      : `--config=yaml:${JSON.stringify(overlay)}`,
  );
}

/**
 * Starts collector.yaml with `overlays`, and with `env` as its whole environment:
 *
 *     const siem = await startReceiver();
 *     const collector = await startCollector({ env: { SIEM_ENDPOINT: siem.endpoint } });
 *     // Send to collector.url, then:
 *     await collector.stop();
 *
 * Its OTLP exporters send JSON, which receiver.mjs reads, unless `json` is false. Without
 * `LOGS_ENDPOINT`, ordinary records go nowhere. `metrics` serves its own at `metricsUrl`.
 * See server-process.mjs for `kill()`, `restart()`, `stop()` and `output`.
 */
export async function startCollector({
  overlays = [],
  env = {},
  json = true,
  metrics = false,
  flags = [],
} = {}) {
  const binary = await findCollector();
  if (!binary) throw new Error('No Collector: install Go or otelcol-contrib, or set OTELCOL.');
  const [http, grpc, health, prometheus] = await Promise.all([1, 2, 3, 4].map(freePort));
  const encoding = json ? 'json' : 'proto';
  const reader = { pull: { exporter: { prometheus: { host: '127.0.0.1', port: prometheus } } } };
  const settings = {
    exporters: { 'otlp_http/siem': { encoding }, 'otlp_http/logs': { encoding } },
    service: { telemetry: { metrics: metrics ? { readers: [reader] } : { level: 'none' } } },
  };
  const collector = await startServerProcess(
    binary,
    [...configFlags([settings, ...overlays]), ...flags],
    {
      ready: 'Everything is ready',
      env: {
        OTLP_HTTP_LISTEN: `127.0.0.1:${http}`,
        OTLP_GRPC_LISTEN: `127.0.0.1:${grpc}`,
        HEALTH_LISTEN: `127.0.0.1:${health}`,
        // A path that this Collector itself answers with 404.
        LOGS_ENDPOINT: `http://127.0.0.1:${http}/nowhere`,
        ...env,
      },
    },
  );
  return Object.assign(collector, {
    endpoint: `http://127.0.0.1:${http}`,
    url: `http://127.0.0.1:${http}/v1/logs`,
    grpcEndpoint: `http://127.0.0.1:${grpc}`,
    healthUrl: `http://127.0.0.1:${health}/`,
    metricsUrl: `http://127.0.0.1:${prometheus}/metrics`,
  });
}
