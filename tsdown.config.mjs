import { defineConfig } from 'tsdown';

const shared = {
  platform: 'node',
  target: 'node20',
  // A framework's types must stay the application's own.
  deps: { skipNodeModulesBundle: true },
  logLevel: 'warn',
  checks: { pluginTimings: false },
};

export default defineConfig([
  {
    ...shared,
    entry: {
      index: 'src/index.ts',
      formats: 'src/formats/index.ts',
      http: 'src/adapters/http.ts',
      fastify: 'src/adapters/fastify.ts',
      hono: 'src/adapters/hono.ts',
      koa: 'src/adapters/koa.ts',
      fetch: 'src/adapters/fetch.ts',
      postgres: 'src/postgres/index.ts',
      testing: 'src/testing.ts',
    },
    format: ['esm', 'cjs'],
    dts: true,
  },
  { ...shared, entry: { cli: 'src/cli/main.ts' }, format: 'esm', dts: false },
]);
