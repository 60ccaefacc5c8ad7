// kmdb/vitest: a plugin in a config, or by itself a setup file.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type {} from 'vitest';
import type { LeakOptions } from './host/testing/checks.js';
import { OPTIONS_VARIABLE, type VitestOptions } from './host/testing/vitest-options.js';

export type { VitestOptions };

declare module 'vitest' {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- it must have the parameter that vitest's has
  interface Matchers<T> {
    /** Warms the function up, repeats it, and passes if memory grew all the while. */
    toLeak(options?: LeakOptions): Promise<void>;
  }
  interface TaskMeta {
    leaks?: boolean;
  }
}

export function kmdb({ leaks, suppressions, baseline }: VitestOptions = {}): { name: string; config(): object } {
  const self = fileURLToPath(import.meta.url);
  const options = {
    leaks,
    suppressions: suppressions?.map((path) => resolve(path)),
    baseline: baseline && resolve(baseline),
  };
  // A known fault must not throw.
  const keepGoing = baseline === undefined ? {} : { UMEM_DEBUG: [process.env.UMEM_DEBUG, 'noabort'].join() };
  // A linked copy lies outside node_modules, and Vite would transform it.
  const own = new RegExp(
    `${resolve(self, '..')
      .replaceAll('\\', '/')
      .replace(/[^\w/]/g, '\\$&')}/(?!vitest\\.js)`,
  );
  return {
    name: 'kmdb',
    config: () => ({
      test: {
        setupFiles: [self],
        env: { [OPTIONS_VARIABLE]: JSON.stringify(options), ...keepGoing },
        server: { deps: { external: [own] } },
      },
    }),
  };
}

export default kmdb;

if ('__vitest_worker__' in globalThis) (await import('./host/testing/vitest-setup.js')).setUp();
