import { fileURLToPath } from 'node:url';
import { COMPANION_NAME } from '../../wasm/native.js';

export type Boundary = (...args: never[]) => unknown;

const OWN_FILES = new URL('..', import.meta.url).href;
/** Test runners name files by path. */
const OWN_PATHS = fileURLToPath(OWN_FILES);
/** In a bundle, the folder of this file holds the user's code as well. */
const BUNDLED = !OWN_FILES.endsWith('/dist/src/');

/** The one left out only counts calls while the program runs. */
const ALLOCATOR_FILES = new RegExp(
  String.raw`${COMPANION_NAME}|/src/(?:kmem/|wasm/(?!attach/context-stacks)|host/(?:library/|live-heap|open-heaps))`,
);

const keepSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites;

export function callSites(limit: number, boundary: Boundary = callSites): NodeJS.CallSite[] {
  const { stackTraceLimit, prepareStackTrace } = Error as {
    stackTraceLimit: number;
    prepareStackTrace?: typeof keepSites;
  };
  const holder: { stack?: unknown } = {};
  Error.stackTraceLimit = limit;
  Error.prepareStackTrace = keepSites;
  try {
    Error.captureStackTrace(holder, boundary);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    Error.prepareStackTrace = prepareStackTrace as typeof keepSites;
  }
}

export function isOwnOrNodes(file: string): boolean {
  return (
    file === '' ||
    file.startsWith(`wasm://wasm/${COMPANION_NAME}`) ||
    file.startsWith('node:') ||
    (!BUNDLED && (file.startsWith(OWN_FILES) || file.startsWith(OWN_PATHS)))
  );
}

/** Whether a thread that was interrupted here may have left a heap's records half changed. */
export function isInAllocator(sites: NodeJS.CallSite[]): boolean {
  return sites.some((site) => {
    const file = site.getFileName() ?? '';
    return isOwnOrNodes(file) && ALLOCATOR_FILES.test(file);
  });
}

/** V8 says a module's name only in a stack, so this runs a function of it that traps. */
export function urlOfModule(trap: () => unknown): string {
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  Object.assign(Error, { stackTraceLimit: 1, prepareStackTrace: keepSites });
  try {
    trap();
    return '';
  } catch (error) {
    const { stack } = error as { stack?: string | NodeJS.CallSite[] };
    // A module in another realm, as under Jest, throws that realm's errors, whose stacks are text.
    return (typeof stack === 'string' ? /wasm:\/\/wasm\/[^\s:)]+/.exec(stack)?.[0] : stack?.[0]?.getFileName()) ?? '';
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}
