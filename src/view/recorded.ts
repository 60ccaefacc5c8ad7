import { BufState, SlabFlag } from '../layout/constants.js';
import { lastAtOrBelow } from '../layout/search.js';
import type { CacheView } from './cache.js';
import { SlabView } from './slab.js';
import type { Store } from './store.js';

/** The buffers of a program that kept its own allocator. */
export class RecordedBuffers {
  /** The live ones in address order, and then the freed ones, which later buffers may overlap. */
  private readonly live: number[] = [];
  private readonly freed: number[] = [];
  private readonly liveAddrs: Uint32Array;

  constructor(
    private readonly store: Store,
    private readonly cache: CacheView,
  ) {
    const { Bufctl, Pool } = store.layout;
    const { words } = store.view;
    for (const [pool, { count }] of store.list('Pool', store.root.pools, 'next')) {
      store.array(pool + Pool.WORDS, count * Bufctl.WORDS);
      for (let i = 0, ctl = pool + Pool.WORDS; i < count; i++, ctl += Bufctl.WORDS) {
        if (words[ctl + Bufctl.state] === BufState.Allocated) this.live.push(ctl);
        else if (words[ctl + Bufctl.state] === BufState.Freed) this.freed.push(ctl);
      }
    }
    this.live.sort((a, b) => words[a + Bufctl.addr] - words[b + Bufctl.addr]);
    this.liveAddrs = Uint32Array.from(this.live, (ctl) => words[ctl + Bufctl.addr]);
  }

  *slabs(): Generator<SlabView> {
    for (const ctl of this.live) yield this.slabOf(ctl);
    for (const ctl of this.freed) yield this.slabOf(ctl);
  }

  slabAt(addr: number): SlabView | undefined {
    const { Bufctl } = this.store.layout;
    const { words } = this.store.view;
    const holds = (ctl: number): boolean =>
      addr >= words[ctl + Bufctl.addr] && addr < words[ctl + Bufctl.addr] + Math.max(1, words[ctl + Bufctl.size]);
    const nearest = this.live[lastAtOrBelow(this.live.length, (i) => this.liveAddrs[i], addr)] as number | undefined;
    const exact = (ctl: number): boolean => words[ctl + Bufctl.addr] === addr;
    const ctl = nearest !== undefined && holds(nearest) ? nearest : (this.freed.find(exact) ?? this.freed.find(holds));
    return ctl === undefined ? undefined : this.slabOf(ctl);
  }

  private slabOf(ctl: number): SlabView {
    const { Bufctl } = this.store.layout;
    const { words } = this.store.view;
    const [start, size] = [words[ctl + Bufctl.addr], Math.max(1, words[ctl + Bufctl.size])];
    const flags = words[ctl + Bufctl.state] === BufState.Freed ? SlabFlag.Released : 0;
    const shape = { start, base: start, size, chunksize: size, bufsize: size, chunks: 1, refcnt: 1 };
    return new SlabView(
      this.store,
      0,
      { ...shape, cache: this.cache.pointer, bufctls: ctl, flags, next: 0, prev: 0, laters: 0, stuck: 0 },
      this.cache,
    );
  }
}
