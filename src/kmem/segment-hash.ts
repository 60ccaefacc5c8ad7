import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';

const { Arena, Seg } = RECORDS;

const INITIAL_SIZE = 16;

/** An arena's allocated segments, by their start. */
export class SegmentHash {
  constructor(
    private readonly meta: MetaStore,
    private readonly arena: number,
  ) {
    if (meta.words[arena + Arena.hash] === 0) this.createTable(INITIAL_SIZE);
  }

  find(addr: number): number {
    return this.meta.words[this.linkTo(addr)];
  }

  insert(seg: number): void {
    const { words } = this.meta;
    this.chain(seg);
    if (++words[this.arena + Arena.hashCount] > words[this.arena + Arena.hashSize]) this.grow();
  }

  remove(seg: number): void {
    const { words } = this.meta;
    words[this.linkTo(words[seg + Seg.start])] = words[seg + Seg.kinNext];
    words[this.arena + Arena.hashCount]--;
  }

  private linkTo(addr: number): number {
    const { words } = this.meta;
    let link = this.bucketOf(addr);
    for (; words[link] !== 0 && words[words[link] + Seg.start] !== addr; link = words[link] + Seg.kinNext) {
      this.meta.add(this.arena + Arena.lookups, 1);
    }
    return link;
  }

  private bucketOf(addr: number): number {
    const { words } = this.meta;
    const shift = Math.clz32(words[this.arena + Arena.hashSize]) + 1;
    return words[this.arena + Arena.hash] + (Math.imul(addr / words[this.arena + Arena.quantum], 0x9e3779b1) >>> shift);
  }

  private chain(seg: number): void {
    const { words } = this.meta;
    const bucket = this.bucketOf(words[seg + Seg.start]);
    words[seg + Seg.kinNext] = words[bucket];
    words[bucket] = seg;
  }

  private createTable(size: number): void {
    this.meta.set(this.arena + Arena.hash, this.meta.allocate(size));
    this.meta.set(this.arena + Arena.hashSize, size);
  }

  private grow(): void {
    const { meta, arena } = this;
    const [oldHash, oldSize] = [meta.words[arena + Arena.hash], meta.words[arena + Arena.hashSize]];
    this.createTable(oldSize * 4);
    const { words } = meta;
    for (let bucket = oldHash; bucket < oldHash + oldSize; bucket++) {
      for (let seg = words[bucket], next; seg !== 0; seg = next) {
        next = words[seg + Seg.kinNext];
        this.chain(seg);
      }
    }
    meta.free(oldHash, oldSize);
  }
}
