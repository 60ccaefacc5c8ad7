import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['*.test.js'],
    globalSetup: ['support/global-setup.js'],
    maxWorkers: '100%',
    testTimeout: 240_000,
    hookTimeout: 400_000,
    server: { deps: { external: [/\/dist\//] } },
  },
});
