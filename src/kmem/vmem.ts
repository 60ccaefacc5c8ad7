/*
 * An arena hands out ranges of integers. It keeps a boundary tag for each segment, outside the range itself: all tags
 * on one ring in address order, so that a freed segment merges with its neighbours at once; free ones also on
 * power-of-two lists, so that a fit takes constant time; allocated ones in a hash table. Span markers on the ring keep
 * merging within a span. This is that bookkeeping alone: Arena adds the lock, the source and the quantum caches.
 */
import { SegType, Vm } from '../layout/constants.js';
import type { Range } from '../layout/image.js';
import { RECORDS } from '../layout/records.js';
import { type Constraints, findFit, FREE_LISTS, listOf, placeIn } from './fit.js';
import type { MetaStore } from './meta.js';
import { SegmentHash } from './segment-hash.js';

const { Arena, Seg } = RECORDS;

export interface Segment extends Range {
  type: SegType;
}

export class Vmem {
  readonly hash: SegmentHash;
  private readonly ring: number;

  constructor(
    private readonly meta: MetaStore,
    private readonly record: number,
  ) {
    this.ring = meta.words[record + Arena.segments];
    this.hash = new SegmentHash(meta, record);
  }

  /** Makes an empty arena's record. */
  static create(meta: MetaStore, quantum: number): number {
    const [record, ring] = [meta.allocate(Arena.WORDS + FREE_LISTS), meta.allocate(Seg.WORDS)];
    meta.set(ring + Seg.type, SegType.Span);
    meta.set(ring + Seg.next, ring);
    meta.set(ring + Seg.prev, ring);
    meta.set(record + Arena.segments, ring);
    meta.set(record + Arena.quantum, quantum);
    return record;
  }

  /** The size of the free segment at the end of the newest span. */
  get freeAtEnd(): number {
    const { words } = this.meta;
    const last = words[this.ring + Seg.prev];
    return words[last + Seg.type] === SegType.Free ? words[last + Seg.size] : 0;
  }

  /** Each span, and then its segments. */
  segments(): Segment[] {
    const { words } = this.meta;
    const segments: Segment[] = [];
    for (let seg = words[this.ring + Seg.next]; seg !== this.ring; seg = words[seg + Seg.next]) {
      segments.push({ ...this.rangeOf(seg), type: words[seg + Seg.type] });
    }
    return segments;
  }

  /** Returns the span's one free segment. */
  addSpan(start: number, size: number, imported: boolean): number {
    const span = this.insertAfter(this.meta.words[this.ring + Seg.prev], start, size, SegType.Span);
    this.meta.set(span + Seg.imported, Number(imported));
    const seg = this.insertAfter(span, start, size, SegType.Free);
    this.linkFree(seg);
    this.meta.add(this.record + Arena.total, size);
    if (imported) this.meta.add(this.record + Arena.imported, size);
    return seg;
  }

  /** Adds a range for good. One that continues the newest span extends it, so that a growing heap stays one piece. */
  extend(start: number, size: number): void {
    const { words } = this.meta;
    const last = words[this.ring + Seg.prev];
    if (last === this.ring || this.rangeOf(last).end !== start) return void this.addSpan(start, size, false);
    let span = last;
    while (words[span + Seg.type] !== SegType.Span) span = words[span + Seg.prev];
    words[span + Seg.size] += size;
    this.meta.add(this.record + Arena.total, size);
    this.linkFree(this.coalesce(this.insertAfter(last, start, size, SegType.Free)));
  }

  /** Returns the segment, or 0. `size` is in whole quanta. `within` is a free segment that must be the one. */
  alloc(size: number, constraints: Constraints, flags: number, within = 0): number {
    const { meta, record } = this;
    const { start, end } = this.rangeOf(within);
    const fit =
      within === 0
        ? findFit(meta, record, size, constraints, flags)
        : { seg: within, addr: placeIn(start, end, size, constraints) };
    if (!fit?.addr) return 0;
    this.carve(fit.seg, fit.addr, size);
    this.hash.insert(fit.seg);
    if (flags & Vm.NextFit) {
      meta.set(record + Arena.rotor, fit.seg);
      meta.setFloat(record + Arena.rotorAddr, fit.addr + size);
    }
    return fit.seg;
  }

  /** Frees a segment. Where that leaves an imported span empty and `releases`, it is taken out and returned. */
  free(seg: number, releases: boolean): Range | undefined {
    this.hash.remove(seg);
    this.meta.set(seg + Seg.slab, 0);
    this.meta.set(seg + Seg.stack, 0);
    this.coalesce(seg);
    const { words } = this.meta;
    if (releases && this.fillsSpan(seg) && words[words[seg + Seg.prev] + Seg.imported]) return this.dropSpan(seg);
    this.linkFree(seg);
    return undefined;
  }

  /** Takes out each span that has nothing allocated, if `agrees` does. */
  removeFreeSpans(agrees: (span: Range) => boolean): void {
    const free = Array.from({ length: FREE_LISTS }, (_, list) =>
      this.meta.list(this.record + Arena.WORDS + list, Seg.kinNext),
    );
    for (const seg of free.flat()) {
      if (!this.fillsSpan(seg) || !agrees(this.rangeOf(seg))) continue;
      this.unlinkFree(seg);
      this.dropSpan(seg);
    }
  }

  rangeOf(seg: number): Range {
    const start = this.meta.words[seg + Seg.start];
    return { start, end: start + this.meta.words[seg + Seg.size] };
  }

  private fillsSpan(seg: number): boolean {
    const { words } = this.meta;
    const span = words[seg + Seg.prev];
    return words[span + Seg.type] === SegType.Span && words[span + Seg.size] === words[seg + Seg.size];
  }

  private dropSpan(seg: number): Range {
    const { meta, record } = this;
    const span = meta.words[seg + Seg.prev];
    const range = this.rangeOf(span);
    meta.add(record + Arena.total, range.start - range.end);
    if (meta.words[span + Seg.imported]) meta.add(record + Arena.imported, range.start - range.end);
    this.remove(seg, this.ring);
    this.remove(span, this.ring);
    return range;
  }

  /** Makes [addr, addr + size) of a free segment allocated, and leaves the rest on either side free. */
  private carve(seg: number, addr: number, size: number): void {
    const { meta } = this;
    const { start, end } = this.rangeOf(seg);
    this.unlinkFree(seg);
    if (addr > start) this.linkFree(this.insertAfter(meta.words[seg + Seg.prev], start, addr - start, SegType.Free));
    if (addr + size < end) this.linkFree(this.insertAfter(seg, addr + size, end - addr - size, SegType.Free));
    meta.set(seg + Seg.start, addr);
    meta.set(seg + Seg.size, size);
    meta.set(seg + Seg.type, SegType.Alloc);
  }

  /** Merges a segment that is on no list with its free neighbours. */
  private coalesce(seg: number): number {
    const { words } = this.meta;
    words[seg + Seg.type] = SegType.Free;
    for (const neighbour of [words[seg + Seg.prev], words[seg + Seg.next]]) {
      if (words[neighbour + Seg.type] !== SegType.Free) continue;
      this.unlinkFree(neighbour);
      words[seg + Seg.start] = Math.min(words[seg + Seg.start], words[neighbour + Seg.start]);
      words[seg + Seg.size] += words[neighbour + Seg.size];
      this.remove(neighbour, seg);
    }
    return seg;
  }

  private insertAfter(prev: number, start: number, size: number, type: SegType): number {
    const seg = this.meta.allocate(Seg.WORDS);
    const { words } = this.meta;
    const next = words[prev + Seg.next];
    words[seg + Seg.start] = start;
    words[seg + Seg.size] = size;
    words[seg + Seg.type] = type;
    words[seg + Seg.prev] = prev;
    words[seg + Seg.next] = next;
    words[prev + Seg.next] = words[next + Seg.prev] = seg;
    return seg;
  }

  /** `heir` takes the rotor, if it is on this segment. */
  private remove(seg: number, heir: number): void {
    const { words } = this.meta;
    if (words[this.record + Arena.rotor] === seg) words[this.record + Arena.rotor] = heir;
    words[words[seg + Seg.prev] + Seg.next] = words[seg + Seg.next];
    words[words[seg + Seg.next] + Seg.prev] = words[seg + Seg.prev];
    this.meta.free(seg, Seg.WORDS);
  }

  private linkFree(seg: number): void {
    const { words } = this.meta;
    const list = listOf(words[seg + Seg.size]);
    const head = words[this.record + Arena.WORDS + list];
    words[seg + Seg.kinNext] = head;
    words[seg + Seg.kinPrev] = 0;
    if (head !== 0) words[head + Seg.kinPrev] = seg;
    words[this.record + Arena.WORDS + list] = seg;
    words[this.record + Arena.freeMap] |= 1 << list;
  }

  private unlinkFree(seg: number): void {
    const { words } = this.meta;
    const list = listOf(words[seg + Seg.size]);
    const next = words[seg + Seg.kinNext];
    const prev = words[seg + Seg.kinPrev];
    if (next !== 0) words[next + Seg.kinPrev] = prev;
    words[prev === 0 ? this.record + Arena.WORDS + list : prev + Seg.kinNext] = next;
    if (next === 0 && prev === 0) words[this.record + Arena.freeMap] &= ~(1 << list);
  }
}
