import type { Finding } from '../analysis/finding.js';
import type { RunOptions } from '../runtime/ledger/run.js';
import type { CheckOptions } from './checks.js';

export interface VitestOptions extends CheckOptions {
  /** Fails each test that leaves something allocated. A test's own `{ meta: { leaks } }` overrides it. */
  leaks?: boolean;
}

export const OPTIONS_VARIABLE = 'KMDB_VITEST';

/** What the plugin gives a page in browser mode. */
export interface PageSetup {
  /** Where the page posts its messages. */
  url: string;
  run: RunOptions;
  leaks?: boolean;
}

/** The diagnosis of what was new in them. */
export interface PageReply {
  text: string;
  first?: Finding;
}
