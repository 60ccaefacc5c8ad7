/* eslint-disable @typescript-eslint/unbound-method -- a method is passed only to mark where a stack starts */
import type { Finding } from '../../analysis/finding.js';
import type { Kmem } from '../../kmem/kmem.js';
import { Malloc } from '../../kmem/malloc.js';
import { Km } from '../../layout/constants.js';
import { checkInteger, toAddress } from './arguments.js';
import { type CacheOptions, ObjectCache } from './object-cache.js';
import type { Runtime } from './runtime.js';

/** A heap in linear memory. Addresses are offsets into `buffer`, and 0 is null. */
export class Heap {
  private readonly kmem: Kmem;
  private readonly family: Malloc;

  /** @internal */
  constructor(private readonly runtime: Runtime) {
    this.kmem = runtime.kmem;
    this.family = new Malloc(runtime.kmem);
  }

  /** The managed memory. A WebAssembly.Memory gets a new buffer whenever it grows, so read this afresh. */
  get buffer(): ArrayBufferLike {
    return this.kmem.core.memory.backing.buffer;
  }

  /** kmem_alloc. A size of 0 gives 0. Without memory it throws, or with KM_NOSLEEP returns 0. */
  alloc(size: number, flags: number = Km.Sleep): number {
    return this.allocate(size, flags, this.runtime.stack(this.alloc));
  }

  /** As `alloc`, and zeroed. */
  zalloc(size: number, flags: number = Km.Sleep): number {
    const addr = this.allocate(size, flags, this.runtime.stack(this.zalloc));
    if (addr !== 0) this.kmem.core.memory.zero(addr, size);
    return addr;
  }

  /** With a size, kmem_free: for a buffer from `alloc` or `zalloc`. Without, C's free: for any buffer but a cache's. */
  free(addr: number, size?: number): void {
    const stack = this.runtime.stack(this.free);
    if (size === undefined) return this.family.free(toAddress(addr), stack);
    if (size >>> 0 !== size) checkInteger(size, 'size');
    if (addr !== 0 || size !== 0) this.kmem.free(toAddress(addr), size, stack);
  }

  /** Aligned to 16 bytes. Like the rest of C's family, it returns 0 on failure. */
  malloc(size: number): number {
    checkInteger(size, 'size');
    return this.family.malloc(size, this.runtime.stack(this.malloc));
  }

  calloc(count: number, size: number): number {
    checkInteger(count, 'count');
    checkInteger(size, 'size');
    return this.family.calloc(count, size, this.runtime.stack(this.calloc));
  }

  realloc(addr: number, size: number): number {
    checkInteger(size, 'size');
    return this.family.realloc(toAddress(addr), size, this.runtime.stack(this.realloc));
  }

  memalign(align: number, size: number): number {
    checkInteger(align, 'align');
    checkInteger(size, 'size');
    return this.family.memalign(align, size, this.runtime.stack(this.memalign));
  }

  /** malloc_usable_size. */
  usableSize(addr: number): number {
    return this.family.usableSize(toAddress(addr), this.runtime.stack(this.usableSize));
  }

  createCache(options: CacheOptions): ObjectCache {
    return new ObjectCache(this.runtime, options);
  }

  /** Gives cached and quarantined buffers back to their slabs, and empty slabs back to the arena. */
  reap(): void {
    this.kmem.reap();
  }

  /** Checks every guard byte in the heap, and returns all that is wrong with it, earlier faults included. */
  verify(): Finding[] {
    return this.runtime.verify();
  }

  /** Writes a dump, and returns its path. Without a path it gets a fresh name in the dump folder. */
  writeDump(path?: string): string {
    return this.runtime.writeDump(path);
  }

  private allocate(size: number, flags: number, stack: number): number {
    if (size >>> 0 !== size) checkInteger(size, 'size');
    return size === 0 ? 0 : this.kmem.alloc(size, stack) || this.runtime.exhausted(size, flags, stack);
  }
}
