// The package inside its users' tests, with real timers and with fake ones.
import { expect, test } from 'vitest';
import { testReceiver } from '../support/harness.js';
import { manifest, newProject, packedPackage, sdkEnv, SLOW } from '../support/projects.js';

const packed = packedPackage();
const USERS_TEST = `import usersTest from './users-test.cjs';`;

const RUNNERS = {
  Jest: {
    packages: ['jest@30'],
    command: ['node_modules/jest/bin/jest.js', '--runInBand', '--testTimeout=60000'],
    extension: 'cjs',
    head: `const usersTest = require('./users-test.cjs'); const load = () => require('otel-audit');`,
    fake: 'jest.useFakeTimers({ now: 0 })',
  },
  Vitest: {
    packages: [`vitest@${manifest.devDependencies.vitest}`],
    command: ['node_modules/vitest/vitest.mjs', 'run', '--testTimeout=60000'],
    extension: 'mjs',
    head: `import { test, vi } from 'vitest'; ${USERS_TEST} const load = () => import('otel-audit');`,
    fake: 'vi.useFakeTimers({ now: 0 })',
  },
  'node:test': {
    packages: [],
    command: ['--test'],
    extension: 'mjs',
    head: `import { mock, test } from 'node:test'; ${USERS_TEST} const load = () => import('otel-audit');`,
    fake: 'mock.timers.enable()',
  },
};

test.each(Object.keys(RUNNERS))('it sends and settles in %s', SLOW, async (name) => {
  const { packages, command, extension, head, fake } = RUNNERS[name];
  const project = await newProject({ type: 'commonjs' });
  await project.install(...packages, packed.tarball);
  project.copy('test/compat/apps/users-test.cjs');
  const setUps = { real: '', 'faked-later': `await load(); ${fake};`, 'faked-first': `${fake};` };
  // It replaces the module `node:timers` too, which leaves no real timer to find afterwards.
  if (name === 'node:test') delete setUps['faked-first'];

  for (const [timers, setUp] of Object.entries(setUps)) {
    const file = `${timers}.test.${extension}`;
    project.write(file, `${head} test('audit', async () => { ${setUp} await usersTest(load); });`);
    // The first answer is a failure, so that the retry needs a timer.
    const receiver = await testReceiver(() => (receiver.requests.length > 1 ? 200 : 503));
    await project.run('node', [...command, file], sdkEnv(receiver));
    expect(receiver.records, timers).toMatchObject([
      { attributes: { parsed: { list: [1] }, at: '1970-01-01T00:00:00.000Z', seen: ['a'] } },
      { attributes: { audit: { errors: [{ name: 'Error', code: 'ENOENT' }] } } },
      { eventName: 'Last' },
    ]);
  }
});
