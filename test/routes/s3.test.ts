import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { beforeEach, expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.ts';
import { blockWith } from '../support/manual.ts';
import { auditRecord, post } from '../support/otlp.mjs';
import { recordsOf } from '../support/receiver.mjs';
import {
  accept,
  applicationWith,
  needsCollector,
  refuse,
  testCollector,
  testS3,
} from '../support/routes.ts';
import { AWKWARD, fileWith, keyPair, verify } from '../support/trails.ts';

beforeEach(needsCollector);

async function recordsIn(s3) {
  const folder = await s3.download(tempDirectory());
  return readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith('.json.gz'))
    .flatMap((path) => recordsOf(JSON.parse(gunzipSync(readFileSync(join(folder, path))))));
}

test('there is no 200 before the upload, which is locked and holds the record as it was sent', async (context) => {
  const s3 = await testS3(context);
  const collector = await testCollector({ overlays: ['to-s3.yaml'], env: s3.env });
  // The last never answers.
  for (const status of [403, 500, 503, undefined]) {
    s3.respond = () => status;
    expect(await post(collector.url, [auditRecord('refused')])).toBe(503);
  }
  accept(s3);
  const record = auditRecord('a', { 'com.splunk.index': 'kept', list: [1, { deep: true }] });
  await expect.poll(() => post(collector.url, [record, { body: 'ordinary' }])).toBe(200);
  await collector.kill();

  const [{ key, version }] = await s3.objects();
  expect(key).toMatch(/^otel-audit\/\d{4}(\/\d\d){3}\/logs_[\da-f-]{36}\.json\.gz$/);
  expect((await s3.request('DELETE', `/${key}?versionId=${version}`)).status).toBe(403);
  expect((await recordsIn(s3)).at(-1)).toEqual({
    ...record,
    body: 'text',
    resource: {},
    scope: {},
  });
});

test('the downloaded folder verifies, after a lost answer and a killed Collector', async (context) => {
  const s3 = await testS3(context);
  const env = { ...s3.env, S3_PREFIX: 'lending' };
  const collector = await testCollector({ overlays: ['to-s3.yaml'], env });
  const { privateKey, keyFlag } = keyPair();
  const application = applicationWith({ integrity: { privateKey } }, collector.url);
  application.log({ context: AWKWARD });
  await refuse(s3, 'lose the answer');
  application.log();
  await refuse(s3);
  await collector.kill();
  accept(s3);
  await collector.restart();
  await application.close();

  const folder = join(await s3.download(tempDirectory()), 'lending');
  expect(await verify(...keyFlag, folder)).toMatchObject({ code: 0 });
  const ids = (await recordsIn(s3)).map(({ attributes }) => attributes.audit.auditId);
  expect(ids).toEqual(expect.arrayContaining(application.ids));
});

test("with the manual's overlay, a 200 means that both an OTLP SIEM and the archive have it", async (context) => {
  const [s3, siem] = [await testS3(context), await testReceiver()];
  const both = fileWith(blockWith('archive.md', 'logs/archive'), 'both.yaml');
  const collector = await testCollector({
    overlays: ['to-s3.yaml', 'collector.yaml', both],
    env: { ...s3.env, SIEM_ENDPOINT: siem.endpoint },
  });
  for (const backEnd of [s3, siem]) {
    backEnd.respond = () => 503;
    expect(await post(collector.url, [auditRecord('half')])).toBe(503);
    accept(backEnd);
  }
  await expect.poll(() => post(collector.url, [auditRecord('both')])).toBe(200);
  expect(siem.ids()).toContain('both');
  expect((await recordsIn(s3)).map(({ attributes }) => attributes.audit.auditId)).toContain('both');
});
