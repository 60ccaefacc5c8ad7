/*
 * One heap: the kmem_alloc_N caches for small requests, the oversize arena for large ones, and the client's own caches.
 * With debugging on, every free goes through `release`, which believes nothing that the caller says: the page table
 * tells what the address is, and the bufctl tells what state it is in.
 */
import { BufState, Kmc, Kmerr, Meta, Size } from '../layout/constants.js';
import { Request } from '../layout/guards.js';
import { RECORDS } from '../layout/records.js';
import { Cache, type CacheSpec } from './cache.js';
import { Core, type CoreOptions } from './core.js';
import { Verdict } from './guard-keeper.js';
import { classTable, SIZE_CLASSES } from './size-classes.js';

const { Bufctl, Cache: CacheFields, Root, Slab } = RECORDS;

const BY_SIZE = classTable(SIZE_CLASSES, Size.Align);
const BY_MALLOC_SIZE = classTable(SIZE_CLASSES, Size.MallocAlign);

export class Kmem {
  readonly core: Core;
  /** By id. The size classes come first, in order. */
  private readonly caches: Cache[] = [];
  private readonly alignedCaches = new Map<string, Cache>();
  private readonly oversize: Cache;

  constructor(options: CoreOptions) {
    this.core = new Core(options);
    for (const size of SIZE_CLASSES) {
      const align = size % Size.MallocAlign === 0 ? Size.MallocAlign : Size.Align;
      this.createCache({ name: `kmem_alloc_${size}`, size, align, cflags: Kmc.KmemAlloc });
    }
    this.oversize = this.addCache({ name: 'kmem_oversize', size: 0, align: Size.MallocAlign, cflags: Kmc.KmemAlloc });
    this.core.meta.set(Meta.Root + Root.oversize, this.oversize.record);
  }

  createCache(spec: CacheSpec): Cache {
    const cache = this.addCache(spec);
    this.core.meta.append(Meta.Root + Root.caches, cache.record, CacheFields.next);
    return cache;
  }

  /** kmem_alloc: aligned to 8 bytes. Like every allocating method here, it returns 0 on failure. */
  alloc(size: number, stack: number): number {
    if (size > Size.MaxBuf) return this.allocOversize(size, size, Size.MallocAlign, stack);
    return this.cacheAlloc(this.caches[BY_SIZE[(size + 7) >> 3]], size, stack);
  }

  /** Aligned to 16 bytes. */
  malloc(size: number, stack: number): number {
    if (size > Size.MaxBuf) return this.allocOversize(size, size, Size.MallocAlign, stack);
    return this.cacheAlloc(this.mallocCache(size), size, stack);
  }

  mallocCache(size: number): Cache {
    return this.caches[BY_MALLOC_SIZE[(size + 7) >> 3]];
  }

  allocAligned(size: number, align: number, stack: number): number {
    if (align <= Size.MallocAlign) return this.malloc(size, stack);
    if (size > Size.MaxBuf || align > Size.Page) return this.allocOversize(size, size, align, stack);
    const classSize = SIZE_CLASSES[BY_MALLOC_SIZE[(size + 7) >> 3]];
    const name = `kmem_memalign_${align}_${classSize}`;
    let cache = this.alignedCaches.get(name);
    if (!cache) {
      cache = this.createCache({ name, size: classSize, align, cflags: Kmc.KmemAlloc });
      this.alignedCaches.set(name, cache);
    }
    return this.cacheAlloc(cache, size, stack);
  }

  allocOversize(size: number, capacity: number, align: number, stack: number): number {
    const attempt = (room: number): number => this.oversize.allocOversize(size, room, align, stack);
    return attempt(capacity) || this.retry(this.oversize, () => attempt(size));
  }

  cacheAlloc(cache: Cache, size: number, stack: number): number {
    return cache.alloc(size, stack) || this.retryCacheAlloc(cache, size, stack);
  }

  /** kmem_free. Without debugging it takes the caller's word for the size. */
  free(addr: number, size: number, stack: number): void {
    if (this.core.guarded || size > Size.MaxBuf || addr === 0) this.release(addr, size, undefined, stack);
    else this.caches[BY_SIZE[(size + 7) >> 3]].put(addr);
  }

  cacheFree(cache: Cache, addr: number, stack: number): void {
    if (cache.tracked || addr === 0) this.release(addr, Request.Unsized, cache, stack);
    else cache.put(addr);
  }

  /** Frees any buffer. `size` and `claimed` are what the caller says it is; no cache means a kmem_alloc buffer. */
  release(addr: number, size: number, claimed: Cache | undefined, stack: number): void {
    const { core } = this;
    const slab = core.pages.slabAt(addr);
    const ctl = this.validate(slab, addr, size, claimed, stack);
    const { words } = core.meta;
    const cache = this.cacheOf(words[slab + Slab.cache]);
    if (ctl === 0) return cache.put(addr);

    const bufsize = words[slab + Slab.bufsize];
    if (core.guarded) this.checkGuards(cache, ctl, bufsize, bufsize, stack);
    cache.markFreed(ctl, addr, bufsize, stack);
    const { quarantine } = core;
    quarantine.add(ctl);
    while (quarantine.overfull) this.endQuarantine();
  }

  /** The state of the buffer that starts at `addr`, if one does. Without bufctls, every buffer counts as allocated. */
  stateOf(addr: number): BufState | undefined {
    const { pages, meta } = this.core;
    const slab = pages.slabAt(addr);
    const index = slab === 0 ? -1 : pages.chunkAt(slab, addr);
    if (index < 0 || pages.bufferOf(slab, index) !== addr) return undefined;
    const ctl = pages.bufctlOf(slab, index);
    return ctl === 0 ? BufState.Allocated : meta.words[ctl + Bufctl.state];
  }

  /** The bytes that the owner of a live buffer may use. Faults as a free would on any other address. */
  usableSize(addr: number, size: number, stack: number): number {
    const { pages, meta, guarded } = this.core;
    const slab = pages.slabAt(addr);
    const ctl = this.validate(slab, addr, size, undefined, stack);
    return meta.words[guarded ? ctl + Bufctl.size : slab + Slab.bufsize];
  }

  /** Changes the size of a valid buffer where it is, if it fits and would use at least half of its chunk. */
  resize(addr: number, size: number, stack: number): boolean {
    const { pages, meta, guards, auditor, memory, guarded, audited } = this.core;
    const slab = pages.slabAt(addr);
    const bufsize = meta.words[slab + Slab.bufsize];
    if (size > bufsize || (size < bufsize / 2 && bufsize > Size.MallocAlign)) return false;
    const ctl = pages.bufctlOf(slab, pages.chunkAt(slab, addr));
    if (ctl === 0) return true;
    const oldSize = meta.words[ctl + Bufctl.size];
    if (guarded) {
      const exposed = Math.min(bufsize, Math.max(size, oldSize) + Size.Buftag);
      this.checkGuards(this.cacheOf(meta.words[slab + Slab.cache]), ctl, bufsize, exposed, stack);
      guards.resize(addr, bufsize, oldSize, size, ctl);
    }
    meta.set(ctl + Bufctl.state, BufState.Freed);
    if (audited) auditor.freed(ctl, stack, memory.words);
    meta.set(ctl + Bufctl.state, BufState.Allocated);
    meta.set(ctl + Bufctl.size, size);
    if (audited) auditor.allocated(ctl, stack);
    return true;
  }

  /** Gives all that the quarantine and the magazines hold back to the slabs, and the empty slabs to the arena. */
  reap(): void {
    while (this.core.quarantine.count > 0) this.endQuarantine();
    for (const cache of this.caches) cache.reap();
  }

  private addCache(spec: CacheSpec): Cache {
    const cache = new Cache(this.core, this.caches.length, spec);
    this.caches.push(cache);
    return cache;
  }

  private cacheOf(record: number): Cache {
    return this.caches[this.core.meta.words[record + CacheFields.id]];
  }

  private retryCacheAlloc(cache: Cache, size: number, stack: number): number {
    return this.retry(cache, () => cache.alloc(size, stack));
  }

  private retry(cache: Cache, attempt: () => number): number {
    let addr = 0;
    if (!cache.refused) {
      this.reap();
      this.core.desperate = true;
      try {
        addr = attempt();
      } finally {
        this.core.desperate = false;
      }
    }
    if (addr !== 0) return addr;
    this.core.meta.add(cache.record + CacheFields.fails, 1);
    if (!cache.refused) cache.arena.countFailure();
    return 0;
  }

  /** Faults unless `addr` is a live buffer that is what the caller says. Returns its bufctl, if it has one. */
  private validate(slab: number, addr: number, size: number, claimed: Cache | undefined, stack: number): number {
    const { words } = this.core.meta;
    if (slab === 0) return this.reject(Kmerr.BadAddr, addr, size, claimed, stack);
    const offset = addr - words[slab + Slab.base];
    const chunksize = words[slab + Slab.chunksize];
    const index = (offset / chunksize) | 0;
    if (offset < 0 || index >= words[slab + Slab.chunks]) return this.reject(Kmerr.BadAddr, addr, size, claimed, stack);
    if (index * chunksize !== offset) return this.reject(Kmerr.BadBase, addr, size, claimed, stack);

    const cache = words[slab + Slab.cache];
    const ctl = words[slab + Slab.bufctls] + index * words[cache + CacheFields.bufctlWords];
    if (ctl !== 0 && words[ctl + Bufctl.state] !== BufState.Allocated) {
      const code = words[ctl + Bufctl.state] === BufState.Freed ? Kmerr.DupFree : Kmerr.BadAddr;
      return this.reject(code, addr, size, claimed, stack);
    }
    if (claimed ? claimed.record !== cache : (words[cache + CacheFields.cflags] & Kmc.KmemAlloc) === 0) {
      return this.reject(Kmerr.BadCache, addr, size, claimed, stack);
    }
    if (ctl !== 0 && size !== Request.Unsized && size !== words[ctl + Bufctl.size]) {
      return this.reject(Kmerr.BadSize, addr, size, claimed, stack);
    }
    return ctl;
  }

  private reject(code: Kmerr, addr: number, size: number, claimed: Cache | undefined, stack: number): never {
    return this.core.faults.raise(code, addr, stack, size, claimed?.record);
  }

  private checkGuards(cache: Cache, ctl: number, bufsize: number, slackEnd: number, stack: number): void {
    const { meta, memory, guards, faults } = this.core;
    const addr = meta.words[ctl + Bufctl.addr];
    memory.refresh();
    const verdict = guards.check(addr, bufsize, meta.words[ctl + Bufctl.size], cache.sized, ctl, slackEnd);
    if (verdict !== Verdict.Intact) faults.raise(verdict, addr, stack);
  }

  private endQuarantine(): void {
    const ctl = this.core.quarantine.takeOldest();
    this.cacheOf(this.core.meta.words[ctl + Bufctl.cache]).put(ctl);
  }
}
