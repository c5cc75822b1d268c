import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { configFlags, findCollector } from '../support/collector.mjs';
import { projectRoot, start, tempDirectory } from '../support/harness.ts';
import { needsCollector } from '../support/routes.ts';

beforeEach(needsCollector);

// `validate` opens no connection, so these addresses are never used.
const variablesOf = (directory) => ({
  base: { LOGS_ENDPOINT: 'http://127.0.0.1:1' },
  otlp: { SIEM_ENDPOINT: 'http://127.0.0.1:1' },
  'to-splunk.yaml': { SIEM_ENDPOINT: 'http://127.0.0.1:1', SIEM_TOKEN: '12345' },
  'to-kafka.yaml': { KAFKA_BROKERS: '127.0.0.1:1,127.0.0.1:2' },
  'to-file.yaml': { AUDIT_FILE: join(directory, 'audit.jsonl') },
  'to-opensearch.yaml': { SIEM_ENDPOINT: 'http://127.0.0.1:1' },
  'to-s3.yaml': { AWS_REGION: 'us-east-1', S3_BUCKET: 'audit-archive' },
  'from-kafka.yaml': { KAFKA_BROKERS: '127.0.0.1:1' },
  'from-files.yaml': { AUDIT_LOG_FILES: '*.log', STATE_DIR: join(directory, 'state') },
  'secure.yaml': { TLS_CERT_FILE: 'cert.pem', TLS_KEY_FILE: 'key.pem', OTLP_TOKEN: '12345' },
});

async function validate(parts, without?) {
  const cwd = tempDirectory();
  const variables = variablesOf(cwd);
  const env = Object.assign({}, variables.base, ...parts.map((part) => variables[part]));
  if (without) env[without] = undefined;
  const flags = configFlags(parts.filter((part) => part !== 'otlp'));
  return start(await findCollector(), ['validate', ...flags], { env, cwd }).ended;
}

const overlays = readdirSync(join(projectRoot, 'collector-config'));
const sources = overlays.filter((name) => name.startsWith('from-'));
const destinations = ['otlp', ...overlays.filter((name) => name.startsWith('to-'))];
const combinations = [[], ...sources.map((source) => [source]), sources].flatMap((from) =>
  destinations.flatMap((to) => [
    [...from, to],
    [to, 'secure.yaml', 'keep-original.yaml', ...from],
  ]),
);

test.for(combinations.map((parts) => [parts.join(' + '), parts]))(
  '%s is valid with only its own variables',
  async ([, parts]) => {
    expect(await validate(parts)).toMatchObject({ code: 0, stderr: '' });
  },
);

test.for([
  ['SIEM_ENDPOINT', ['otlp']],
  ['LOGS_ENDPOINT', ['otlp']],
  ['SIEM_TOKEN', ['to-splunk.yaml']],
  ['KAFKA_BROKERS', ['to-kafka.yaml']],
  ['KAFKA_BROKERS', ['from-kafka.yaml', 'otlp']],
  ['AUDIT_FILE', ['to-file.yaml']],
  ['SIEM_ENDPOINT', ['to-opensearch.yaml']],
  ['S3_BUCKET', ['to-s3.yaml']],
  ['AWS_REGION', ['to-s3.yaml']],
  ['AUDIT_LOG_FILES', ['from-files.yaml', 'otlp']],
  ['OTLP_TOKEN', ['secure.yaml', 'otlp']],
])('%s is required by %s', async ([variable, parts]) => {
  expect((await validate(parts, variable)).code).toBe(1);
});

test('the overlays printed for Elastic and Datadog are valid', async () => {
  const page = readFileSync(join(projectRoot, 'docs/siem.md'), 'utf8');
  for (const backEnd of ['Elastic', 'Datadog']) {
    const overlay = join(tempDirectory(), 'overlay.yaml');
    const section = page.slice(page.indexOf(`\n## ${backEnd}`));
    writeFileSync(overlay, section.match(/```yaml\n(.*?)```/s)[1]);
    expect(await validate(['otlp', overlay])).toMatchObject({ code: 0 });
  }
});
