import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: ['test/field/**', 'test/browser/**'],
    maxWorkers: '100%',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests run what is shipped, as Node itself would load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
