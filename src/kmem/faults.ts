import { type Kmerr, Meta } from '../layout/constants.js';
import { Request } from '../layout/guards.js';
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';
import type { PageTable } from './page-table.js';

const { Bufctl, Cache, Fault, Root } = RECORDS;

/** A program that catches faults and goes on must not fill the store with them. */
const MAX_KEPT = 64;

/** Reports the heap's newest Fault record, and does not return. */
export type FaultHandler = () => never;

/** The one funnel for everything that the allocator finds wrong. */
export class Faults {
  constructor(
    private readonly meta: MetaStore,
    private readonly pages: PageTable,
    private readonly report: FaultHandler,
  ) {}

  /** The address that the newest fault was about. */
  get address(): number {
    return this.meta.float(this.meta.words[Meta.Root + Root.faults] + Fault.addr);
  }

  /** Freezes the logs, works out what `addr` really is, records that, and reports. */
  raise(code: Kmerr, addr: number, stack: number, size: number = Request.Unsized, cache = 0, knownCtl = 0): never {
    const { meta } = this;
    meta.set(Meta.Root + Root.logsFrozen, 1);
    const fault = meta.allocate(Fault.WORDS);
    meta.set(fault + Fault.code, code);
    meta.set(fault + Fault.stack, stack);
    meta.set(fault + Fault.cache, cache);
    meta.setFloat(fault + Fault.addr, addr);
    meta.setFloat(fault + Fault.size, size);
    meta.setFloat(fault + Fault.serial, meta.float(Meta.Root + Root.serial) + 1);
    meta.setFloat(fault + Fault.timestamp, meta.float(Meta.Root + Root.timestamp) + 1);
    if (knownCtl === 0) this.identify(fault, addr);
    else this.keepCopy(fault, knownCtl);
    meta.set(fault + Fault.next, meta.words[Meta.Root + Root.faults]);
    meta.set(Meta.Root + Root.faults, fault);
    this.trim();
    return this.report();
  }

  /** Records that the newest fault, though it is about another address, is to be laid at this buffer's door. */
  blame(addr: number): void {
    this.identify(this.meta.words[Meta.Root + Root.faults], addr);
  }

  private identify(fault: number, addr: number): void {
    const { meta, pages } = this;
    const slab = addr === addr >>> 0 ? pages.slabAt(addr) : 0;
    const index = slab === 0 ? -1 : pages.chunkAt(slab, addr);
    if (index < 0) return;
    meta.set(fault + Fault.buffer, pages.bufferOf(slab, index));
    const ctl = pages.bufctlOf(slab, index);
    if (ctl !== 0) this.keepCopy(fault, ctl);
  }

  private keepCopy(fault: number, ctl: number): void {
    const copy = this.meta.allocate(Bufctl.WORDS);
    const { words } = this.meta;
    words.copyWithin(copy, ctl, ctl + words[words[ctl + Bufctl.cache] + Cache.bufctlWords]);
    words[fault + Fault.buffer] = words[ctl + Bufctl.addr];
    words[fault + Fault.bufctl] = copy;
  }

  /** Keeps the newest fault and the oldest ones, which are the likeliest causes. */
  private trim(): void {
    const { words } = this.meta;
    const newest = words[Meta.Root + Root.faults];
    let count = 0;
    for (let fault = newest; fault !== 0; fault = words[fault + Fault.next]) count++;
    if (count <= MAX_KEPT) return;
    const dropped = words[newest + Fault.next];
    words[newest + Fault.next] = words[dropped + Fault.next];
    if (words[dropped + Fault.bufctl] !== 0) this.meta.free(words[dropped + Fault.bufctl], Bufctl.WORDS);
    this.meta.free(dropped, Fault.WORDS);
  }
}
