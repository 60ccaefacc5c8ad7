import { BufState, Size } from '../../layout/constants.js';
import { lastAtOrBelow } from '../../layout/search.js';
import type { BufferView, SlabView } from '../../view/slab.js';
import type { Target } from '../../view/target.js';

/** Numbers the live buffers, and finds the one that any word points into, in constant time and without objects. */
export class BufferIndex {
  /** All chunks, live or not. */
  readonly count: number;
  readonly addrs: Uint32Array;
  /** A live buffer's size plus one; 0 for a chunk that is not live. */
  private readonly extents: Uint32Array;
  /** How many are recorded. They come first, share pages, and so are found by a search. */
  private readonly recorded: number;
  private readonly slabs: SlabView[];
  /** By page, the slab's position in `slabs`, plus one. */
  private readonly slabOfPage: Uint32Array;
  private readonly bases: Uint32Array;
  private readonly strides: Uint32Array;
  private readonly firstIds: Uint32Array;

  constructor(target: Target) {
    const slabs = (this.slabs = [...target.slabs()].filter((slab) => !slab.released));
    this.recorded = slabs.findLastIndex((slab) => slab.cache.recorded) + 1;
    this.count = slabs.reduce((sum, slab) => sum + slab.fields.chunks, 0);
    this.addrs = new Uint32Array(this.count);
    this.extents = new Uint32Array(this.count);
    this.slabOfPage = new Uint32Array(Math.ceil(target.memory.size / Size.Page));
    this.bases = Uint32Array.from(slabs, (slab) => slab.fields.base);
    this.strides = Uint32Array.from(slabs, (slab) => slab.fields.chunksize);
    this.firstIds = new Uint32Array(slabs.length + 1);
    slabs.forEach((slab, position) => {
      const { start, size, chunks } = slab.fields;
      target.memory.need(start, size);
      if (position >= this.recorded) this.slabOfPage.fill(position + 1, start / Size.Page, (start + size) / Size.Page);
      this.firstIds[position + 1] = this.firstIds[position] + chunks;
      this.addSlab(target, slab, this.firstIds[position]);
    });
  }

  isLive(id: number): boolean {
    return this.extents[id] !== 0;
  }

  sizeOf(id: number): number {
    return this.extents[id] - 1;
  }

  /** The live buffer that holds this address; -1 if the page has no slab, -2 if it has but there is none. */
  find(addr: number): number {
    const page = addr >>> Size.PageShift;
    const position = page < this.slabOfPage.length ? this.slabOfPage[page] - 1 : -1;
    if (position < 0) return this.recorded > 0 ? this.search(addr) : -1;
    const offset = addr - this.bases[position];
    const id = this.firstIds[position] + ((offset / this.strides[position]) | 0);
    if (offset < 0 || id >= this.firstIds[position + 1]) return -2;
    const into = addr - this.addrs[id];
    // A buffer of no bytes is still held by its address.
    return into < this.extents[id] - 1 || (into === 0 && this.extents[id] !== 0) ? id : -2;
  }

  buffer(id: number): BufferView {
    return this.slabOf(id).buffer(id - this.firstIds[this.positionOf(id)]);
  }

  slabOf(id: number): SlabView {
    return this.slabs[this.positionOf(id)];
  }

  /** A buffer's bufctl, which is loaded; 0 unless it is audited. */
  auditOf(id: number): number {
    const position = this.positionOf(id);
    const { cache, fields } = this.slabs[position];
    return cache.audited ? fields.bufctls + (id - this.firstIds[position]) * cache.fields.bufctlWords : 0;
  }

  private positionOf(id: number): number {
    return id < this.recorded ? id : this.slabOfPage[this.addrs[id] >>> Size.PageShift] - 1;
  }

  private search(addr: number): number {
    const id = lastAtOrBelow(this.recorded, (i) => this.addrs[i], addr);
    if (id < 0) return -1;
    return this.isLive(id) && addr - this.addrs[id] < Math.max(1, this.sizeOf(id)) ? id : -2;
  }

  private addSlab({ store }: Target, slab: SlabView, firstId: number): void {
    const { base, chunksize, chunks, bufctls, bufsize } = slab.fields;
    const { bufctlWords } = slab.cache.fields;
    const { state, size } = store.layout.Bufctl;
    const { words } = store.view;
    const resting = bufctlWords === 0 ? slab.cache.inMagazines() : undefined;
    slab.loadRecords();
    for (let i = 0; i < chunks; i++) {
      const addr = (this.addrs[firstId + i] = base + i * chunksize);
      const ctl = bufctls + i * bufctlWords;
      const live = resting ? !slab.isOnFreeList(i) && !resting.has(addr) : words[ctl + state] === BufState.Allocated;
      // Without redzones the owner may use the whole buffer, as malloc_usable_size tells it.
      if (live) this.extents[firstId + i] = 1 + (slab.cache.guarded ? Math.min(words[ctl + size], bufsize) : bufsize);
    }
  }
}

export const bufferIndexOf = (target: Target): BufferIndex => new BufferIndex(target);
