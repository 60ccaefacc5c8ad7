/*
 * The slab layer cuts pages into equal chunks. It always allocates from the fullest partial slab, so that the emptier
 * ones get the chance to drain and go back to the arena. A cache keeps one list of slabs per count of buffers in use,
 * which keeps that order in constant time. Free chunks are bits in the slab's record, never links inside the buffers.
 *
 * The layers above know a buffer by its handle: its bufctl where the cache has bufctls, else its address.
 */
import { Kmerr, Size } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { Core } from './core.js';
import type { Geometry } from './geometry.js';
import { createSlab, releaseSlab, reusePages } from './slab-pages.js';
import type { Vmem } from './vmem.js';

const { Cache, Slab } = RECORDS;

export class SlabLayer {
  private readonly lists: number;

  constructor(
    private readonly core: Core,
    private readonly cache: number,
    private readonly arena: Vmem,
    private readonly chunks: number,
  ) {
    this.lists = core.meta.allocate(chunks + 1);
    core.meta.set(cache + Cache.slabLists, this.lists);
  }

  /** The partial slab with the most buffers in use, or 0. */
  fullest(): number {
    const { words } = this.core.meta;
    let count = words[this.cache + Cache.fullest];
    while (count > 0 && words[this.lists + count] === 0) count--;
    words[this.cache + Cache.fullest] = count;
    return words[this.lists + count];
  }

  /** Adds an empty slab, or returns 0 when there is no memory. */
  grow(shape: Geometry, align: number, stack: number): number {
    const { core, cache } = this;
    const start = core.allocPages(this.arena, shape.slabsize, Math.max(align, Size.Page), stack);
    if (start === 0) return 0;
    reusePages(core, start, shape.slabsize, stack);
    const color = core.meta.words[cache + Cache.color];
    core.meta.set(cache + Cache.color, color + align > shape.maxColor ? 0 : color + align);
    const slab = createSlab(core, cache, start, shape, color);
    this.link(slab);
    return slab;
  }

  /** Takes the lowest free chunk of a slab, and returns its handle. */
  take(slab: number): number {
    const { meta, pages } = this.core;
    const { words } = meta;
    let at = slab + Slab.WORDS;
    while (words[at] === 0) at++;
    const bit = words[at] & -words[at];
    words[at] ^= bit;
    const index = (at - slab - Slab.WORDS) * 32 + 31 - Math.clz32(bit);
    this.unlink(slab);
    words[slab + Slab.refcnt]++;
    this.link(slab);
    meta.add(this.cache + Cache.slabAllocs, 1);
    return pages.bufctlOf(slab, index) || pages.bufferOf(slab, index);
  }

  put(addr: number): void {
    const { meta, pages, faults } = this.core;
    const { words } = meta;
    // Without debugging, this is the first look that anything takes at a freed address.
    const slab = pages.slabAt(addr);
    const index = slab === 0 ? -1 : pages.chunkAt(slab, addr);
    if (index < 0) faults.raise(Kmerr.BadAddr, addr, 0);
    if (words[slab + Slab.cache] !== this.cache) faults.raise(Kmerr.BadCache, addr, 0, undefined, this.cache);
    if (pages.bufferOf(slab, index) !== addr) faults.raise(Kmerr.BadBase, addr, 0);
    const at = slab + Slab.WORDS + (index >> 5);
    if (words[at] & (1 << index)) faults.raise(Kmerr.DupFree, addr, 0);

    words[at] |= 1 << index;
    meta.add(this.cache + Cache.slabFrees, 1);
    this.unlink(slab);
    if (--words[slab + Slab.refcnt] === 0) releaseSlab(this.core, this.arena, slab);
    else this.link(slab);
  }

  private link(slab: number): void {
    const { words } = this.core.meta;
    const count = words[slab + Slab.refcnt];
    const head = words[this.lists + count];
    words[slab + Slab.next] = head;
    words[slab + Slab.prev] = 0;
    if (head !== 0) words[head + Slab.prev] = slab;
    words[this.lists + count] = slab;
    if (count < this.chunks && count > words[this.cache + Cache.fullest]) words[this.cache + Cache.fullest] = count;
  }

  private unlink(slab: number): void {
    const { words } = this.core.meta;
    const next = words[slab + Slab.next];
    const prev = words[slab + Slab.prev];
    if (next !== 0) words[next + Slab.prev] = prev;
    words[prev === 0 ? this.lists + words[slab + Slab.refcnt] : prev + Slab.next] = next;
  }
}
