// The tarball under pnpm and Yarn, which run from their npm packages.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDirectory } from '../support/harness.js';
import { newProject, packedPackage, SLOW } from '../support/projects.js';

const packed = packedPackage();
const registry = execFileSync('npm', ['config', 'get', 'registry'], { encoding: 'utf8' }).trim();
const APP = `
  import { NodeSDK } from '@opentelemetry/sdk-node';
  import { AuditLogRecordProcessor } from 'otel-audit';
  const processor = new AuditLogRecordProcessor();
  new NodeSDK({ serviceName: 'doors', logRecordProcessors: [processor] }).start();
  processor.getLogger('doors').log({ action: 'Logged', entity: 'door' });`;

test.each([
  ['pnpm@10', 'pnpm', 'exec'],
  ['yarn@1', 'yarn', 'run'],
  ['@yarnpkg/cli-dist@4', 'yarn', 'run'],
])('the tarball works with %s', SLOW, async (source, name, runBinary) => {
  const tools = await newProject();
  await tools.install(source);
  const manager = join(tools.cwd, 'node_modules/.bin', name);
  const home = tempDirectory();
  const env = {
    CI: undefined, // It would freeze the lock file.
    npm_config_registry: registry,
    npm_config_update_notifier: 'false',
    npm_config_store_dir: home,
    YARN_CACHE_FOLDER: home,
    ...(source === 'yarn@1'
      ? { YARN_REGISTRY: registry, YARN_DISABLE_SELF_UPDATE_CHECK: 'true' }
      : {
          YARN_NPM_REGISTRY_SERVER: registry,
          YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
          YARN_GLOBAL_FOLDER: home,
          YARN_ENABLE_TELEMETRY: 'false',
        }),
  };

  const project = await newProject();
  const sdk = ['@opentelemetry/sdk-node@0.223.2', '@opentelemetry/api@1.9.1'];
  await project.run(manager, ['add', ...sdk, `otel-audit@file:${packed.tarball}`], env);
  project.write('app.js', APP);
  const node = name === 'yarn' ? ['node'] : ['exec', 'node'];
  const { records } = await project.receive(manager, [...node, 'app.js'], env);
  expect(records).toMatchObject([{ eventName: 'Logged', resource: { 'service.name': 'doors' } }]);
  expect(await project.run(manager, [runBinary, 'otel-audit', 'keygen'], env)).toContain('Key id');
});
