// The packed package, added with no flag to applications that already have their packages.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { newProject, packedPackage, SLOW } from '../support/projects.js';

const packed = packedPackage();
const otel = (versions) =>
  Object.entries(versions).map(([name, version]) => `@opentelemetry/${name}@${version}`);

function versionsByPlace({ cwd }) {
  const { packages } = JSON.parse(readFileSync(join(cwd, 'package-lock.json'), 'utf8'));
  return Object.fromEntries(Object.entries(packages).map(([path, { version }]) => [path, version]));
}

const warningsIn = (output) => output.split('\n').filter((line) => line.startsWith('npm warn'));

/** Installs the application's packages, then ours, which must neither warn nor move any of them. */
async function applicationWith(packages, options?) {
  const project = await newProject(options);
  // npm repeats its warnings about the application's own packages at every install.
  const known = warningsIn(await project.install('--save-exact', ...packages));
  const before = versionsByPlace(project);
  const output = await project.install(packed.tarball);
  expect(output).not.toContain('ERESOLVE');
  expect(known).toEqual(expect.arrayContaining(warningsIn(output)));
  expect(versionsByPlace(project)).toMatchObject(before);
  return project;
}

test.each([
  { sdk: '0.57.2', api: '1.7.0', pino: '0.46.1', node24: false },
  { sdk: '0.200.0', api: '1.9.0', pino: '0.47.0', node24: false },
  { sdk: '0.223.2', api: '1.9.1', pino: '0.69.0', node24: true },
  { sdk: '0.302.0', api: '1.10.0', pino: '0.70.0', node24: true },
])('the main job works beside sdk-node $sdk', SLOW, async ({ sdk, api, pino, node24 }) => {
  const packages = { api, 'sdk-node': sdk, 'instrumentation-http': sdk };
  const project = await applicationWith(
    [...otel({ ...packages, 'instrumentation-pino': pino }), 'pino@9', '@types/node@20'],
    { node24 },
  );
  project.copy('test/compat/apps/main-job.cjs', 'test/compat/apps/types.ts');

  for (const env of [{}, { OWN_EXPORTER: 'yes' }]) {
    const { records, output } = await project.receive('node', ['main-job.cjs'], env);
    const { traceId, ...seen } = JSON.parse(output);
    const resource = { 'service.name': 'doors', 'deployment.zone': 'north' };
    expect(seen).toEqual({
      spans: ['work', 'GET'],
      errors: [],
      given: expect.objectContaining(resource),
      dropped: [0],
    });
    expect(records.filter(({ attributes }) => attributes.audit)).toMatchObject([
      { traceId, resource, attributes: { audit: { action: 'Logged' } } },
      {
        traceId,
        resource,
        attributes: { audit: { action: 'Adopted', adopted: true }, password: '[REDACTED]' },
      },
    ]);
    expect(records.filter(({ body }) => body === 'ordinary')).toHaveLength(1);
  }

  const compiled = await compile(['--noEmit', '--skipLibCheck', 'false', 'types.ts'], project.cwd);
  expect(compiled).toMatchObject({ code: 0, stdout: '' });
});

test('it works beside @vercel/otel on Node.js 24', SLOW, async () => {
  const project = await applicationWith(['@vercel/otel@2.3.0'], { node24: true });
  project.copy('test/compat/apps/vercel.mjs');
  const { records, output } = await project.receive('node', ['vercel.mjs']);
  const { traceId, spans } = JSON.parse(output);
  expect(spans).toEqual(['work']);
  expect(records).toMatchObject([{ traceId, resource: { 'service.name': 'doors' } }]);
});

test('it works under an injected agent', SLOW, async () => {
  const agent = await applicationWith(otel({ 'auto-instrumentations-node': '0.82.0' }));
  const register = createRequire(join(agent.cwd, 'package.json')).resolve(
    '@opentelemetry/auto-instrumentations-node/register',
  );
  const project = await newProject({ node24: true });
  await project.install(packed.tarball);
  project.copy('test/compat/apps/under-agent.cjs');
  const { records, output } = await project.receive('node', ['under-agent.cjs'], {
    NODE_OPTIONS: `--require ${register}`,
    OTEL_SERVICE_NAME: 'doors',
    OTEL_TRACES_EXPORTER: 'console',
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'http',
  });
  expect(records).toMatchObject([{ eventName: 'Logged', resource: { 'service.name': 'doors' } }]);
  expect(output).toContain(`traceId: '${records[0].traceId}'`);
  expect(output).not.toContain('/v1/logs');
});

test.each([
  [['express@4.17.1', 'fastify@4.0.0']],
  [['@nestjs/platform-express@11', '@nestjs/core@11', '@nestjs/common@11', 'fastify@5.0.0']],
])('requests are recorded beside %j', SLOW, async (packages) => {
  const project = await applicationWith(packages);
  project.copy('test/compat/apps/frameworks.mjs');
  const { records } = await project.receive('node', ['frameworks.mjs']);
  expect(records.map(({ attributes }) => attributes)).toMatchObject(
    ['express', 'fastify'].map((actorUID) => ({
      audit: { actor: { actorUID }, outcome: 'success' },
      request: { route: '/reset/:token', path: '/reset/[REDACTED]' },
    })),
  );
});
