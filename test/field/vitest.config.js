import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['*/*.test.js'],
    globalSetup: ['support/global-setup.js'],
    maxWorkers: '100%',
    maxConcurrency: 2,
    testTimeout: 400_000,
    hookTimeout: 400_000,
    server: { deps: { external: [/\/dist\//] } },
  },
});
