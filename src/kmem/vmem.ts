/*
 * An arena hands out ranges of integers. It keeps a boundary tag for each segment, outside the range itself: all tags
 * on one ring in address order, so that a freed segment merges with its neighbours at once; free ones also on
 * power-of-two lists, so that a fit takes constant time; allocated ones in a hash table. Span markers on the ring keep
 * merging within a span, and an imported span that becomes wholly free goes back to its source.
 */
import { Meta, roundUp, SegType } from '../layout/constants.js';
import type { Range } from '../layout/image.js';
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';

const { Arena, Root, Seg } = RECORDS;

const FREE_LISTS = 32;
const INITIAL_HASH_SIZE = 16;

const listOf = (size: number): number => 31 - Math.clz32(size);

export class Vmem {
  readonly record: number;
  private readonly ring: number;

  constructor(
    private readonly meta: MetaStore,
    readonly name: string,
    readonly quantum: number,
    private readonly source?: Vmem,
  ) {
    const record = (this.record = meta.allocate(Arena.WORDS + FREE_LISTS));
    const ring = (this.ring = meta.allocate(Seg.WORDS));
    meta.set(ring + Seg.type, SegType.Span);
    meta.set(ring + Seg.next, ring);
    meta.set(ring + Seg.prev, ring);
    meta.set(record + Arena.segments, ring);
    meta.set(record + Arena.name, meta.addString(name));
    meta.set(record + Arena.quantum, quantum);
    meta.set(record + Arena.source, source?.record ?? 0);
    meta.set(record + Arena.hash, meta.allocate(INITIAL_HASH_SIZE));
    meta.set(record + Arena.hashSize, INITIAL_HASH_SIZE);
    meta.append(Meta.Root + Root.arenas, record, Arena.next);
  }

  get total(): number {
    return this.meta.float(this.record + Arena.total);
  }

  /** The size of the free segment at the end of the newest span. */
  get freeAtEnd(): number {
    const { words } = this.meta;
    const last = words[this.ring + Seg.prev];
    return words[last + Seg.type] === SegType.Free ? words[last + Seg.size] : 0;
  }

  /** Adds a range for good. One that continues the newest span extends it, so that a growing heap stays one piece. */
  add(start: number, size: number): void {
    const { words } = this.meta;
    const last = words[this.ring + Seg.prev];
    if (last === this.ring || words[last + Seg.start] + words[last + Seg.size] !== start) {
      this.addSpan(start, size, false);
      return;
    }
    let span = last;
    while (words[span + Seg.type] !== SegType.Span) span = words[span + Seg.prev];
    words[span + Seg.size] += size;
    this.meta.add(this.record + Arena.total, size);
    this.linkFree(this.coalesce(this.insertAfter(last, start, size, SegType.Free)));
  }

  /** Returns a range that starts on a multiple of `align`, or 0. */
  alloc(request: number, align: number = this.quantum): number {
    const size = roundUp(request, this.quantum);
    const seg = this.instantFit(size, align) || this.importSpan(size, align);
    if (seg === 0) return 0;
    const addr = roundUp(this.meta.words[seg + Seg.start], align);
    this.hashInsert(this.carve(seg, addr, size));
    this.meta.add(this.record + Arena.inUse, size);
    this.meta.add(this.record + Arena.allocs, 1);
    return addr;
  }

  /** Counts a request that failed for good, after any reaping and growth. */
  countFailure(): void {
    this.meta.add(this.record + Arena.fails, 1);
    this.source?.countFailure();
  }

  free(addr: number, request: number): void {
    const { meta } = this;
    const size = roundUp(request, this.quantum);
    const seg = this.coalesce(this.hashRemove(addr, size));
    meta.add(this.record + Arena.inUse, -size);
    meta.add(this.record + Arena.frees, 1);
    const { words } = meta;
    if (this.fillsSpan(seg) && words[words[seg + Seg.prev] + Seg.imported]) this.releaseSpan(seg);
    else this.linkFree(seg);
  }

  /** The spans that have nothing allocated. */
  freeSpans(): Range[] {
    const { words } = this.meta;
    const spans: Range[] = [];
    for (let list = 0; list < FREE_LISTS; list++) {
      for (let seg = words[this.record + Arena.WORDS + list]; seg !== 0; seg = words[seg + Seg.kinNext]) {
        const start = words[seg + Seg.start];
        if (this.fillsSpan(seg)) spans.push({ start, end: start + words[seg + Seg.size] });
      }
    }
    return spans;
  }

  /** Takes one of the `freeSpans` out of the arena. */
  removeSpan({ start, end }: Range): void {
    const { words } = this.meta;
    let seg = words[this.record + Arena.WORDS + listOf(end - start)];
    while (words[seg + Seg.start] !== start) seg = words[seg + Seg.kinNext];
    this.unlinkFree(seg);
    this.dropSpan(seg);
  }

  private fillsSpan(seg: number): boolean {
    const { words } = this.meta;
    const span = words[seg + Seg.prev];
    return words[span + Seg.type] === SegType.Span && words[span + Seg.size] === words[seg + Seg.size];
  }

  private instantFit(size: number, align: number): number {
    const { words } = this.meta;
    const lists = this.record + Arena.WORDS;
    const certain = size + align - this.quantum;
    const firstCertain = 32 - Math.clz32(certain - 1);
    if (certain <= 2 ** 31) {
      const candidates = words[this.record + Arena.freeMap] & (-1 << firstCertain);
      if (candidates !== 0) return words[lists + listOf(candidates & -candidates)];
    }
    // No list is sure to fit, so search those that may.
    for (let list = listOf(size); list < FREE_LISTS; list++) {
      for (let seg = words[lists + list]; seg !== 0; seg = words[seg + Seg.kinNext]) {
        const start = words[seg + Seg.start];
        if (roundUp(start, align) + size <= start + words[seg + Seg.size]) return seg;
      }
    }
    return 0;
  }

  private importSpan(size: number, align: number): number {
    if (!this.source) return 0;
    const spanSize = roundUp(size, this.source.quantum);
    const start = this.source.alloc(spanSize, Math.max(align, this.source.quantum));
    if (start === 0) return 0;
    this.meta.add(this.record + Arena.imported, spanSize);
    return this.addSpan(start, spanSize, true);
  }

  private addSpan(start: number, size: number, imported: boolean): number {
    const span = this.insertAfter(this.meta.words[this.ring + Seg.prev], start, size, SegType.Span);
    this.meta.set(span + Seg.imported, Number(imported));
    const seg = this.insertAfter(span, start, size, SegType.Free);
    this.linkFree(seg);
    this.meta.add(this.record + Arena.total, size);
    return seg;
  }

  private releaseSpan(seg: number): void {
    const start = this.meta.words[seg + Seg.start];
    const size = this.meta.words[seg + Seg.size];
    this.dropSpan(seg);
    this.meta.add(this.record + Arena.imported, -size);
    this.source?.free(start, size);
  }

  private dropSpan(seg: number): void {
    this.meta.add(this.record + Arena.total, -this.meta.words[seg + Seg.size]);
    this.remove(this.meta.words[seg + Seg.prev]);
    this.remove(seg);
  }

  /** Makes [addr, addr + size) of a free segment allocated, and leaves the rest on either side free. */
  private carve(seg: number, addr: number, size: number): number {
    const { meta } = this;
    const start = meta.words[seg + Seg.start];
    const end = start + meta.words[seg + Seg.size];
    this.unlinkFree(seg);
    if (addr > start) this.linkFree(this.insertAfter(meta.words[seg + Seg.prev], start, addr - start, SegType.Free));
    if (addr + size < end) this.linkFree(this.insertAfter(seg, addr + size, end - addr - size, SegType.Free));
    meta.set(seg + Seg.start, addr);
    meta.set(seg + Seg.size, size);
    meta.set(seg + Seg.type, SegType.Alloc);
    return seg;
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
      this.remove(neighbour);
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

  private remove(seg: number): void {
    const { words } = this.meta;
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

  private bucketOf(addr: number): number {
    const { words } = this.meta;
    const shift = Math.clz32(words[this.record + Arena.hashSize]) + 1;
    return words[this.record + Arena.hash] + (Math.imul(addr / this.quantum, 0x9e3779b1) >>> shift);
  }

  private hashInsert(seg: number): void {
    const { words } = this.meta;
    this.chain(seg);
    if (++words[this.record + Arena.hashCount] > words[this.record + Arena.hashSize]) this.growHash();
  }

  private chain(seg: number): void {
    const { words } = this.meta;
    const bucket = this.bucketOf(words[seg + Seg.start]);
    words[seg + Seg.kinNext] = words[bucket];
    words[bucket] = seg;
  }

  private growHash(): void {
    const { meta, record } = this;
    const oldSize = meta.words[record + Arena.hashSize];
    const oldHash = meta.words[record + Arena.hash];
    meta.set(record + Arena.hash, meta.allocate(oldSize * 4));
    meta.set(record + Arena.hashSize, oldSize * 4);
    const { words } = meta;
    for (let bucket = oldHash; bucket < oldHash + oldSize; bucket++) {
      for (let seg = words[bucket], next; seg !== 0; seg = next) {
        next = words[seg + Seg.kinNext];
        this.chain(seg);
      }
    }
    meta.free(oldHash, oldSize);
  }

  private hashRemove(addr: number, size: number): number {
    const { words } = this.meta;
    let link = this.bucketOf(addr);
    while (words[link] !== 0 && words[words[link] + Seg.start] !== addr) link = words[link] + Seg.kinNext;
    const seg = words[link];
    if (seg === 0) throw new RangeError(`vmem_free('${this.name}', ${addr}, ${size}): bad free`);
    if (words[seg + Seg.size] !== size) {
      throw new RangeError(`vmem_free('${this.name}', ${addr}, ${size}): wrong size (expect ${words[seg + Seg.size]})`);
    }
    words[link] = words[seg + Seg.kinNext];
    words[this.record + Arena.hashCount]--;
    return seg;
  }
}
