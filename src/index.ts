import { Km } from './layout/constants.js';

export type { Finding, FindingKind, Frame } from './analysis/finding.js';
export { HeapError } from './host/heap-error.js';
export { createHeap, type HeapOptions } from './host/library/create-heap.js';
export { type Dump, openDump } from './host/library/dump.js';
export type { Heap } from './host/library/heap.js';
export { type CheckedModule, instantiate, type InstantiateOptions } from './host/library/instantiate.js';
export type { CacheOptions, ObjectCache } from './host/library/object-cache.js';

/** Allocation flags. */
export const KM_SLEEP: number = Km.Sleep;
export const KM_NOSLEEP: number = Km.NoSleep;
