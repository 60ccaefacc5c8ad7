import { Meta, roundUp, SegType, Size, Vmc } from '../layout/constants.js';
import type { Range } from '../layout/image.js';
import { RECORDS } from '../layout/records.js';
import type { Constraints } from './fit.js';
import type { Ground } from './ground.js';
import { Vmem } from './vmem.js';

const { Arena: Fields, Root, Seg } = RECORDS;

const MAX_NAME = 29;

/** Where an arena's spans come from. Both are called with no lock held. */
export interface Supply {
  import(size: number, align: number, flags: number, stack: number): Range | undefined;
  /** Without this, a span is kept for good. */
  release?(span: Range): void;
}

export interface ArenaSpec {
  name: string;
  quantum: number;
  source?: Arena;
  qcacheMax?: number;
  flags?: number;
}

export function createArenaRecord(
  { meta, locks }: Ground,
  { name, quantum, source, qcacheMax = 0, flags = 0 }: ArenaSpec,
): number {
  const record = Vmem.create(meta, quantum);
  meta.set(record + Fields.name, meta.addString(name.slice(0, MAX_NAME)));
  meta.set(record + Fields.source, source?.record ?? 0);
  meta.set(record + Fields.qcacheMax, qcacheMax);
  meta.set(record + Fields.flags, flags);
  meta.set(record + Fields.lock, locks.create());
  meta.append(Meta.Root + Root.arenas, record, Fields.next);
  return record;
}

/** Spans straight from another arena. */
export function supplyFrom(source: Arena): Supply {
  return {
    import(wanted, align, flags, stack) {
      const size = roundUp(wanted, source.quantum);
      const start = source.alloc(size, { align: Math.max(align, source.quantum) }, flags, stack);
      return start === 0 ? undefined : { start, end: start + size };
    },
    release: ({ start, end }) => source.free(start, end - start),
  };
}

/** A vmem arena: its segments under a lock, and its supply of spans. */
export class Arena {
  readonly name: string;
  readonly quantum: number;
  readonly identifiers: boolean;
  /** Whether all its spans are pages of the heap, so that the page table can cover slabs in it. */
  paged = false;
  /** The least that it imports at a time. */
  minImport = 0;
  protected readonly vmem: Vmem;
  private readonly lock: number;

  constructor(
    protected readonly core: Ground,
    readonly record: number,
    private readonly supply?: Supply,
  ) {
    const { meta } = core;
    this.name = meta.string(meta.words[record + Fields.name]);
    this.quantum = meta.words[record + Fields.quantum];
    this.identifiers = (meta.words[record + Fields.flags] & Vmc.Identifier) !== 0;
    this.lock = meta.words[record + Fields.lock];
    this.vmem = new Vmem(meta, record);
  }

  get total(): number {
    return this.core.meta.float(this.record + Fields.total);
  }

  get inUse(): number {
    return this.core.meta.float(this.record + Fields.inUse);
  }

  /** One try, with an import if it takes one. Returns 0 on failure. */
  alloc(request: number, constraints: Constraints, flags: number, stack: number): number {
    const size = roundUp(request, this.quantum);
    const { align, phase = 0, nocross, minaddr, maxaddr } = constraints;
    if (size + align - this.quantum >= Size.AddressSpace) return 0;
    const addr = this.locked(() => this.take(request, constraints, flags, stack));
    // A new span could be anywhere, so there is no point in one for a request that says where it must lie.
    if (addr !== 0 || nocross || minaddr || maxaddr) return addr;
    const span = this.supply?.import(Math.max(size + phase, this.minImport), align, flags, stack);
    return span
      ? this.locked(() =>
          this.take(request, constraints, flags, stack, this.vmem.addSpan(span.start, span.end - span.start, true)),
        )
      : 0;
  }

  free(addr: number, request: number): void {
    const { meta } = this.core;
    const span = this.locked(() => {
      const seg = this.vmem.hash.find(addr);
      const size = seg && meta.words[seg + Seg.size];
      if (seg === 0 || size !== roundUp(request, this.quantum)) {
        throw new RangeError(
          `vmem_free('${this.name}', ${addr}, ${request}): ${seg === 0 ? 'bad free' : `wrong size (expect ${size})`}`,
        );
      }
      meta.add(this.record + Fields.inUse, -request);
      meta.add(this.record + Fields.frees, 1);
      return this.vmem.free(seg, this.supply?.release !== undefined);
    });
    if (span) this.supply?.release?.(span);
  }

  /** Adds a span that is never given back. Returns false if it overlaps one that the arena has. */
  add(start: number, size: number): boolean {
    return this.locked(() => {
      const taken = this.vmem
        .segments()
        .some((span) => span.type === SegType.Span && start < span.end && span.start < start + size);
      if (!taken) this.vmem.addSpan(start, size, false);
      return !taken;
    });
  }

  segments(): ReturnType<Vmem['segments']> {
    return this.locked(() => this.vmem.segments());
  }

  /** The slab that the allocation at this address is; 0 if there is none. With `slab`, makes it that. */
  slabAt(addr: number, slab?: number): number {
    const { meta } = this.core;
    return this.locked(() => {
      const seg = this.vmem.hash.find(addr);
      if (seg !== 0 && slab !== undefined) meta.set(seg + Seg.slab, slab);
      return seg && meta.words[seg + Seg.slab];
    });
  }

  count(field: 'fails' | 'waits'): void {
    this.locked(() => this.core.meta.add(this.record + Fields[field], 1));
  }

  protected locked<T>(work: () => T): T {
    return this.core.locks.hold(this.lock, work);
  }

  /** Needs the lock. */
  protected take(request: number, constraints: Constraints, flags: number, stack: number, within?: number): number {
    const { meta, auditor, audited } = this.core;
    const seg = this.vmem.alloc(roundUp(request, this.quantum), constraints, flags, within);
    if (seg === 0) return 0;
    meta.add(this.record + Fields.inUse, request);
    meta.add(this.record + Fields.allocs, 1);
    if (audited) {
      meta.set(seg + Seg.stack, stack);
      meta.setFloat(seg + Seg.timestamp, auditor.time());
    }
    return meta.words[seg + Seg.start];
  }
}
