/*
 * An object cache: magazines over slabs, with the debugging checks around both. Without poisoning, a buffer is
 * constructed when it leaves the slab layer and destroyed when it goes back, so it stays constructed in the magazines.
 * Poison overwrites that state, so with it every allocation constructs and every free destroys.
 */
import { BufState, Kmc, Kmerr, Kmf, Size } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { Core } from './core.js';
import { type Geometry, geometryOf, oversizeGeometry } from './geometry.js';
import { Magazines, magazineSizeFor } from './magazines.js';
import { SlabLayer } from './slab-layer.js';
import type { Vmem } from './vmem.js';

const { Bufctl, Cache: Fields, Slab } = RECORDS;

export interface CacheSpec {
  name: string;
  /** 0 makes the cache that owns the oversize buffers. */
  size: number;
  align: number;
  cflags: number;
  /** Returns false to fail the allocation. */
  construct?: (addr: number) => boolean;
  destruct?: (addr: number) => void;
}

export class Cache {
  readonly record: number;
  readonly size: number;
  /** Whether its allocations have a size of their own, as kmem_alloc's do. */
  readonly sized: boolean;
  readonly magazines: Magazines;
  /** Whether its handles are bufctls. */
  readonly tracked: boolean;
  readonly arena: Vmem;
  /** Whether the latest allocation from the slabs failed in the constructor, and not for want of memory. */
  refused = false;
  private readonly shape: Geometry;
  private readonly slabs: SlabLayer;
  private readonly poisoned: boolean;

  constructor(
    private readonly core: Core,
    id: number,
    private readonly spec: CacheSpec,
  ) {
    const { meta, settings, guarded, audited } = core;
    const oversize = spec.size === 0;
    const shape = oversize ? oversizeGeometry(0, spec.align, guarded) : geometryOf(spec.size, spec.align, guarded);
    const record = meta.allocate(Fields.WORDS);
    this.record = record;
    this.size = spec.size;
    this.sized = (spec.cflags & Kmc.KmemAlloc) !== 0;
    this.tracked = guarded || oversize;
    this.poisoned = (settings.flags & Kmf.Deadbeef) !== 0;
    this.shape = shape;
    this.arena = oversize ? core.oversizeArena : core.defaultArena;
    this.slabs = new SlabLayer(core, record, this.arena, shape.chunks);
    this.magazines = new Magazines(meta, record, core.thread);

    meta.set(record + Fields.name, meta.addString(spec.name.slice(0, Size.CacheName)));
    const { words } = meta;
    words[record + Fields.id] = id;
    words[record + Fields.flags] = settings.flags | (this.tracked ? Kmf.Hash : 0) | (oversize ? Kmf.NoMagazine : 0);
    words[record + Fields.cflags] = spec.cflags;
    words[record + Fields.arena] = this.arena.record;
    words[record + Fields.bufsize] = spec.size;
    words[record + Fields.align] = spec.align;
    words[record + Fields.chunksize] = shape.chunksize;
    words[record + Fields.slabsize] = shape.slabsize;
    words[record + Fields.chunks] = shape.chunks;
    words[record + Fields.maxColor] = shape.maxColor;
    words[record + Fields.bufctlWords] = audited ? Bufctl.WORDS : this.tracked ? Bufctl.stack : 0;
    words[record + Fields.hasConstructor] = Number(spec.construct !== undefined);
    words[record + Fields.magsize] = oversize ? 0 : magazineSizeFor(shape.chunksize);
  }

  /** Returns an address, or 0 when there is no memory or the constructor refused. */
  alloc(size: number, stack: number): number {
    const handle = this.magazines.pop() || this.allocFromSlabs(stack);
    return this.tracked && handle !== 0 ? this.handOut(handle, size, stack) : handle;
  }

  /** For the oversize cache: allocates `size` bytes in a slab of their own, with room for `capacity`. */
  allocOversize(size: number, capacity: number, align: number, stack: number): number {
    const { core } = this;
    const shape = oversizeGeometry(capacity, align, core.guarded);
    const slab = this.slabs.grow(shape, align, stack);
    if (slab === 0) return 0;
    const ctl = this.slabs.take(slab);
    if (core.guarded) core.guards.writeLead(core.meta.words[ctl + Bufctl.addr]);
    return this.markAllocated(ctl, shape.bufsize, size, stack);
  }

  /** Takes back a buffer that needs no more checks. */
  put(handle: number): void {
    if (this.size === 0 || !this.magazines.push(handle)) this.freeToSlabs(handle);
  }

  /** Marks a checked buffer free. The caller then quarantines it, or puts it back. */
  markFreed(ctl: number, addr: number, bufsize: number, stack: number): void {
    const { core } = this;
    if (this.poisoned && this.spec.destruct) this.destruct(addr);
    core.meta.words[ctl + Bufctl.state] = BufState.Freed;
    if (core.audited) core.auditor.freed(ctl, stack, core.memory.words);
    if (core.guarded) core.guards.markFree(addr, bufsize, ctl);
  }

  /** Gives the magazines' buffers back to their slabs. */
  reap(): void {
    for (const handle of this.magazines.drain()) this.freeToSlabs(handle);
  }

  private allocFromSlabs(stack: number): number {
    const slab = this.slabs.fullest() || this.grow(stack);
    this.refused = false;
    if (slab === 0) return 0;
    const handle = this.slabs.take(slab);
    if (this.poisoned || !this.spec.construct) return handle;
    const addr = this.addressOf(handle);
    return this.construct(addr, () => this.slabs.put(addr)) ? handle : 0;
  }

  private grow(stack: number): number {
    const { guards, pages, meta, guarded } = this.core;
    const slab = this.slabs.grow(this.shape, this.spec.align, stack);
    if (slab === 0 || !guarded) return slab;
    for (let i = 0; i < meta.words[slab + Slab.chunks]; i++) {
      const addr = pages.bufferOf(slab, i);
      guards.writeLead(addr);
      guards.markFree(addr, this.shape.bufsize, pages.bufctlOf(slab, i));
    }
    return slab;
  }

  private freeToSlabs(handle: number): void {
    const addr = this.addressOf(handle);
    try {
      if (!this.poisoned && this.spec.destruct) this.destruct(addr);
    } finally {
      this.slabs.put(addr);
    }
  }

  private handOut(ctl: number, size: number, stack: number): number {
    const { core } = this;
    const { bufsize } = this.shape;
    const addr = core.meta.words[ctl + Bufctl.addr];
    core.memory.refresh();
    // A damaged buffer is on no list by now, and stays out of use as evidence.
    if (!core.guards.freeIsIntact(addr, bufsize, ctl)) core.faults.raise(Kmerr.Modified, addr, stack);
    this.markAllocated(ctl, bufsize, size, stack);
    return this.poisoned && this.spec.construct ? this.constructPoisoned(ctl, addr, stack) : addr;
  }

  private markAllocated(ctl: number, bufsize: number, size: number, stack: number): number {
    const { core } = this;
    const { words } = core.meta;
    const addr = words[ctl + Bufctl.addr];
    words[ctl + Bufctl.size] = size;
    words[ctl + Bufctl.state] = BufState.Allocated;
    if (core.guarded) core.guards.markAllocated(addr, bufsize, size, this.sized, ctl);
    if (core.audited) core.auditor.allocated(ctl, stack);
    return addr;
  }

  private constructPoisoned(ctl: number, addr: number, stack: number): number {
    const { core } = this;
    const undo = (): void => {
      core.meta.set(ctl + Bufctl.state, BufState.Freed);
      if (core.audited) core.auditor.freed(ctl, stack, core.memory.words);
      core.guards.markFree(addr, this.shape.bufsize, ctl);
      this.put(ctl);
    };
    return this.construct(addr, undo) ? addr : 0;
  }

  /** Runs the constructor, and `undo` if it refuses or throws. */
  private construct(addr: number, undo: () => void): boolean {
    let constructed = false;
    try {
      return (constructed = this.spec.construct?.(addr) ?? true);
    } finally {
      this.core.memory.refresh();
      this.refused = !constructed;
      if (!constructed) undo();
    }
  }

  private destruct(addr: number): void {
    this.spec.destruct?.(addr);
    this.core.memory.refresh();
  }

  private addressOf(handle: number): number {
    return this.tracked ? this.core.meta.words[handle + Bufctl.addr] : handle;
  }
}
