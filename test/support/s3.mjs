// A stand-in for S3 on loopback, with one bucket under Object Lock.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { dirname, join } from 'node:path';
import { findMoto } from '../../scripts/servers.mjs';
import { startGateway } from './gateway.mjs';
import { freePort, startServerProcess } from './server-process.mjs';

export { findMoto };

const BUCKET = 'audit-archive';
const RETENTION =
  '<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>' +
  '<Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>';
/** Made up. With them, no client looks for credentials elsewhere. */
const CREDENTIALS = {
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_EC2_METADATA_DISABLED: 'true',
};
/** Moto checks no signature, but takes a request without this header for an anonymous one. */
const authorization =
  'AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request, SignedHeaders=host, Signature=0';

/** `env` points a Collector at the bucket, through a gateway: see gateway.mjs for `respond()`. */
export async function startS3() {
  const port = await freePort();
  const server = await startServerProcess(
    await findMoto(),
    ['-m', 'moto.server', '--host', '127.0.0.1', '--port', String(port)],
    { ready: 'Running on', env: CREDENTIALS },
  );
  const request = (method, path, { headers, body } = {}) =>
    fetch(`http://127.0.0.1:${port}/${BUCKET}${path}`, {
      method,
      headers: { authorization, ...headers },
      ...(body && { body }),
    });
  await request('PUT', '', { headers: { 'x-amz-bucket-object-lock-enabled': 'true' } });
  await request('PUT', '?object-lock', { body: RETENTION });

  /** The `key` and `version` of each object. */
  async function objects() {
    const listing = await (await request('GET', '?versions')).text();
    return (listing.match(/<Version>.*?<\/Version>/gs) ?? []).map((entry) => ({
      key: entry.match(/<Key>(.*?)</)[1],
      version: entry.match(/<VersionId>(.*?)</)[1],
    }));
  }
  const gateway = await startGateway(`http://127.0.0.1:${port}`);
  return Object.assign(gateway, {
    env: {
      ...CREDENTIALS,
      AWS_REGION: 'us-east-1',
      AWS_ENDPOINT_URL: gateway.endpoint,
      S3_BUCKET: BUCKET,
    },
    request,
    objects,
    /** Saves every object as it is stored. `fetch` would unzip it. */
    async download(directory) {
      for (const { key } of await objects()) {
        const url = `http://127.0.0.1:${port}/${BUCKET}/${key}`;
        const [response] = await once(get(url, { headers: { authorization } }), 'response');
        mkdirSync(dirname(join(directory, key)), { recursive: true });
        writeFileSync(join(directory, key), Buffer.concat(await response.toArray()));
      }
      return directory;
    },
    async stop() {
      gateway.close();
      await server.kill();
    },
  });
}
