// The package as a stranger gets it: installed outside the checkout, by following the README.
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { projectRoot, tempDirectory } from '../support/harness.js';
import { manifest, newProject, packedPackage, SLOW, succeed } from '../support/projects.js';

const packed = packedPackage();
const readme = readFileSync(join(projectRoot, 'README.md'), 'utf8');
const blocksOf = (language) =>
  [...readme.matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, 'g'))].map(
    ([, code]) => code,
  );

/** A new project with the package and `@opentelemetry/sdk-node`. */
async function projectWith(source) {
  const project = await newProject();
  const sdk = `@opentelemetry/sdk-node@${manifest.devDependencies['@opentelemetry/sdk-node']}`;
  await project.install(sdk, source);
  return project;
}

async function expectReadmeToWork({ cwd, write, receive, run }) {
  write('app.ts', blocksOf('ts').join('\n'));
  expect(await compile(['app.ts'], cwd)).toMatchObject({ code: 0, stdout: '' });
  const [record] = (await receive('node', ['app.js'])).records;
  const { auditId, sequence } = record.attributes.audit;
  const shown = JSON.parse(
    blocksOf('json')[0].replaceAll('0f8e…', auditId).replace('5b1c…', sequence.stream),
  );
  expect(record).toMatchObject({
    severityText: shown.SeverityText,
    body: shown.Body,
    resource: shown.Resource,
  });
  expect(record.attributes).toEqual(shown.Attributes);
  expect(await run('npx', ['--no-install', 'otel-audit', 'keygen'])).toContain('Key id');
}

test(
  'the tarball holds only what users need, and passes publint and are-the-types-wrong',
  SLOW,
  async () => {
    const needed = [
      /^dist\/[\w.-]+\.[cm][jt]s$/,
      /^collector-config\/[\w/-]+\.(yaml|json)$/,
      /^examples\/(?!demo)[\w/-]+\.\w+$/,
      /^(docs\/[\w-]+\.md|README\.md|package\.json)$/,
    ];
    expect(packed.paths.filter((path) => !needed.some((pattern) => pattern.test(path)))).toEqual(
      [],
    );
    expect(packed.paths).toContain('examples/login.mjs');
    await succeed('npx', ['--no-install', 'publint', '--strict', packed.tarball]);
    await succeed('npx', ['--no-install', 'attw', packed.tarball]);
  },
);

test(
  "from the tarball, the README's code runs, also by require and in a bundle",
  SLOW,
  async () => {
    const project = await projectWith(packed.tarball);
    await expectReadmeToWork(project);

    const main = `new AuditLogRecordProcessor().getLogger('app').log({ action: 'Loaded', entity: 'package' });`;
    // No entry needs its framework to load.
    const everyEntry = Object.keys(manifest.exports).map(
      (subpath) => `require('otel-audit${subpath.slice(1)}');`,
    );
    project.write(
      'app.cjs',
      `const { AuditLogRecordProcessor } = require('otel-audit'); ${everyEntry.join('')} ${main}`,
    );
    project.write('app.mjs', `import { AuditLogRecordProcessor } from 'otel-audit'; ${main}`);
    const loaded = { records: [{ eventName: 'Loaded' }] };
    expect(await project.receive('node', ['app.cjs'])).toMatchObject(loaded);

    const elsewhere = await newProject();
    // Any bundle in ES module form needs this for the CommonJS packages that it holds.
    const withRequire = {
      js: `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`,
    };
    for (const [file, options] of [
      ['app.cjs', { format: 'cjs' }],
      ['app.mjs', { format: 'esm', banner: withRequire }],
    ]) {
      const { warnings } = await build({
        entryPoints: [join(project.cwd, file)],
        outfile: join(elsewhere.cwd, file),
        bundle: true,
        minify: true,
        platform: 'node',
        ...options,
      });
      expect([warnings, await elsewhere.receive('node', [file])]).toMatchObject([[], loaded]);
    }
  },
);

test("from a git URL, the README's code runs", SLOW, async () => {
  const repository = tempDirectory();
  const sources = [
    'src',
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    'tsdown.config.mjs',
    'README.md',
  ];
  for (const name of sources)
    cpSync(join(projectRoot, name), join(repository, name), { recursive: true });
  await succeed(
    'sh',
    [
      '-c',
      'git init -q && git add . && git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm sources',
    ],
    { cwd: repository },
  );
  const project = await projectWith(`git+file://${repository}`);
  expect(existsSync(join(project.cwd, 'node_modules/otel-audit/src'))).toBe(false);
  await expectReadmeToWork(project);
});
