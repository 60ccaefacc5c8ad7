import './node/platform.js';

export type { Finding, FindingKind, Frame } from './analysis/finding.js';
export type { ArenaStats, CacheStats } from './analysis/structure/kstat.js';
export * from './library/constants.js';
export { HeapError } from './runtime/heap-error.js';
export { attachHeap, createHeap, type HeapOptions } from './library/create-heap.js';
export type { Dump } from './library/dump.js';
export { openDump } from './node/open-dump.js';
export type { Heap } from './library/heap.js';
export type { HeapBuffer } from './library/heap-buffer.js';
export { type CheckedModule, instantiate, type InstantiateOptions } from './library/instantiate.js';
export type { CacheOptions, ObjectCache } from './library/object-cache.js';
export type { HeapHandle } from './library/runtime.js';
export type { ArenaOptions, VmemArena, XallocOptions } from './library/vmem-arena.js';
export type { DumpOptions } from './runtime/live-heap.js';
export { LockLostError } from './kmem/locks.js';
