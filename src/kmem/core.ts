import { Kmf, Meta, roundUp, Size } from '../layout/constants.js';
import type { Range } from '../layout/image.js';
import { RECORDS } from '../layout/records.js';
import { Auditor } from './audit.js';
import { type FaultHandler, Faults } from './faults.js';
import { GuardKeeper } from './guard-keeper.js';
import { type Backing, ManagedMemory } from './memory.js';
import { MetaStore } from './meta.js';
import type { Settings } from './options.js';
import { PageTable } from './page-table.js';
import { Quarantine } from './quarantine.js';
import { reusePages } from './slab-pages.js';
import { StackTable } from './stacks.js';
import { Vmem } from './vmem.js';

const { Root, Thread } = RECORDS;

const MIN_GROWTH = 256 * 1024;
/** Growth is costly, so each step is at least this share of the heap. */
const GROWTH_SHARE = 1 / 4;

export interface CoreOptions {
  backing: Backing;
  settings: Settings;
  onFault: FaultHandler;
  thread?: number;
  meta?: MetaStore;
}

/** What all the caches of one heap share: both memories, the arenas, and the debugging machinery. */
export class Core {
  readonly settings: Settings;
  readonly guarded: boolean;
  readonly audited: boolean;
  readonly meta: MetaStore;
  readonly memory: ManagedMemory;
  readonly pages: PageTable;
  readonly faults: Faults;
  readonly guards: GuardKeeper;
  readonly auditor: Auditor;
  readonly quarantine: Quarantine;
  readonly stacks: StackTable;
  readonly thread: number;
  readonly heapArena: Vmem;
  readonly defaultArena: Vmem;
  readonly oversizeArena: Vmem;
  /** Set while an allocation is tried again after a reap. */
  desperate = false;

  constructor({ backing, settings, onFault, thread = 1, meta = new MetaStore() }: CoreOptions) {
    this.settings = settings;
    this.guarded = (settings.flags & Kmf.Redzone) !== 0;
    this.audited = (settings.flags & Kmf.Audit) !== 0;
    this.meta = meta;
    this.memory = new ManagedMemory(backing);
    this.pages = new PageTable(meta);
    this.faults = new Faults(meta, this.pages, onFault);
    this.guards = new GuardKeeper(this.memory, settings);
    this.stacks = new StackTable(meta, thread);
    this.thread = meta.allocate(Thread.WORDS);
    this.heapArena = new Vmem(meta, 'heap', Size.Page);
    this.defaultArena = new Vmem(meta, 'kmem_default', Size.Page, this.heapArena);
    this.oversizeArena = new Vmem(meta, 'kmem_oversize', Size.Page, this.heapArena);
    this.quarantine = new Quarantine(meta, this.thread, this.guarded ? settings.quarantineBytes : 0);
    this.auditor = new Auditor(meta, this.thread, settings);
    meta.set(this.thread + Thread.id, thread);
    meta.set(Meta.Root + Root.threads, this.thread);
    meta.set(Meta.Root + Root.flags, settings.flags);
    meta.set(Meta.Root + Root.maxVerify, settings.maxVerify);
    meta.set(Meta.Root + Root.heapArena, this.heapArena.record);
  }

  /** Gives the heap the whole pages of a range. The first page is never used, since 0 is null. */
  addMemory(range: Range): void {
    const start = Math.max(Size.Page, roundUp(range.start, Size.Page));
    const end = range.end - (range.end % Size.Page);
    this.memory.renew();
    if (end <= start) return;
    this.pages.cover(end);
    this.heapArena.add(start, end - start);
  }

  /** Allocates from an arena, and grows the memory if it must. Returns 0 when it cannot. */
  allocPages(arena: Vmem, size: number, align: number, stack: number): number {
    const wanted = size + align - Size.Page;
    if (wanted >= Size.AddressSpace) return 0;
    let addr = arena.alloc(size, align);
    if (addr !== 0) return addr;
    if (this.memory.backing.release) this.releaseFreeSpans(stack);
    // New pages usually continue the free space at the end. If someone else grew the memory, they do not.
    else if (this.grow(wanted - this.heapArena.freeAtEnd)) addr = arena.alloc(size, align);
    return addr === 0 && this.grow(wanted) ? arena.alloc(size, align) : addr;
  }

  private releaseFreeSpans(stack: number): void {
    for (const span of this.heapArena.freeSpans()) {
      reusePages(this, span.start, span.end - span.start, stack);
      if (this.memory.backing.release?.(span.start)) this.heapArena.removeSpan(span);
    }
  }

  private grow(needed: number): boolean {
    const { backing } = this.memory;
    const headroom = backing.headroom?.() ?? Infinity;
    // Fail without asking, so that the caller reaps first. It then tries again with `desperate` set.
    if (needed > headroom && !this.desperate) return false;
    let step = Math.min(headroom / 2, Math.max(MIN_GROWTH, this.heapArena.total * GROWTH_SHARE));
    for (; ; step /= 2) {
      const range = backing.grow(roundUp(Math.max(step, needed, 1), Size.Page));
      if (range) this.addMemory(range);
      if (range || step <= Math.max(needed, Size.Page)) return range !== undefined;
    }
  }
}
