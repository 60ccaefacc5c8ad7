// kmdb/browser: import it first, in a page or a worker.
import { startAlone } from './bundle.js';

export type { Finding, FindingKind, Frame } from './analysis/finding.js';
export type { BrowserOptions } from './browser/api.js';
export { configure, downloadDump, dump, HeapError } from './bundle.js';

export const { checkHeaps, findLeaks, takeFindings } = startAlone();
