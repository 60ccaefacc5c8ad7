import type { CheckOptions } from './checks.js';

export interface VitestOptions extends CheckOptions {
  /** Fails each test that leaves something allocated. A test's own `{ meta: { leaks } }` overrides it. */
  leaks?: boolean;
}

export const OPTIONS_VARIABLE = 'KMDB_VITEST';
