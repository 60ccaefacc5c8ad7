/*
 * A magazine is a stack of free, constructed buffers. A thread allocates from and frees to its loaded magazine, and
 * keeps the previous one, which is always full or empty, so that it cannot thrash at a magazine's edge. Only when both
 * are spent does it trade one at the cache's depot.
 *
 * The depot starts small, so that a burst of frees reaches the slabs and their pages can serve other sizes. It grows
 * when buffers that it turned away were wanted again, and so settles at the cache's working set.
 */
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';

const { Cache, Cpu, Magazine } = RECORDS;

const MAX_DEPOT_BYTES = 1 << 20;

/** The sizes that a cache's magazines step through. Leaving step n takes chunks below 65536 >> n bytes. */
const MAGAZINE_SIZES = [1, 3, 7, 15, 31, 47, 63, 95, 143];
const MAX_GROWING_CHUNK = 65536;
/** A cache whose magazines have been swapped this often gets larger ones. */
const SWAPS_TO_GROW = 512;

export function magazineSizeFor(chunksize: number): number {
  return chunksize > 3200 ? 1 : chunksize > 256 ? 3 : chunksize > 64 ? 7 : 15;
}

export class Magazines {
  private readonly cpu: number;
  private swaps = 0;

  constructor(
    private readonly meta: MetaStore,
    private readonly cache: number,
    thread: number,
  ) {
    this.cpu = meta.allocate(Cpu.WORDS);
    meta.set(this.cpu + Cpu.thread, thread);
    meta.append(cache + Cache.cpus, this.cpu, Cpu.next);
  }

  /** Returns a handle, or 0 when the caller must go to the slab layer. */
  pop(): number {
    const { cpu } = this;
    const { words, floats } = this.meta;
    const rounds = words[cpu + Cpu.rounds];
    if (rounds === 0) return this.loadFull() ? this.pop() : 0;
    words[cpu + Cpu.rounds] = rounds - 1;
    floats[(cpu + Cpu.allocs) >> 1]++;
    return words[words[cpu + Cpu.loaded] + Magazine.WORDS + rounds - 1];
  }

  /** Returns false when the caller must go to the slab layer. */
  push(handle: number): boolean {
    const { cpu } = this;
    const { words, floats } = this.meta;
    const rounds = words[cpu + Cpu.rounds];
    if (rounds === words[cpu + Cpu.capacity]) return this.loadEmpty() && this.push(handle);
    words[words[cpu + Cpu.loaded] + Magazine.WORDS + rounds] = handle;
    words[cpu + Cpu.rounds] = rounds + 1;
    floats[(cpu + Cpu.frees) >> 1]++;
    return true;
  }

  /** Empties this thread's magazines and the depot, and returns the handles that they held. */
  drain(): number[] {
    const { meta, cpu, cache } = this;
    const { words } = meta;
    const handles: number[] = [];
    const discard = (magazine: number, rounds: number): void => {
      for (let i = 0; i < rounds; i++) handles.push(words[magazine + Magazine.WORDS + i]);
      if (magazine !== 0) meta.free(magazine, Magazine.WORDS + words[magazine + Magazine.capacity]);
    };
    discard(words[cpu + Cpu.loaded], words[cpu + Cpu.rounds]);
    discard(words[cpu + Cpu.previous], words[cpu + Cpu.previousRounds]);
    this.load(0, 0);
    this.load(0, 0);
    for (let full; (full = this.unlist(Cache.fullMagazines)) !== 0;) discard(full, words[full + Magazine.capacity]);
    for (let empty; (empty = this.unlist(Cache.emptyMagazines)) !== 0;) discard(empty, 0);
    words[cache + Cache.fullCount] = words[cache + Cache.depotLimit] = words[cache + Cache.spilled] = 0;
    return handles;
  }

  private loadFull(): boolean {
    const { cpu, cache, meta } = this;
    const { words } = meta;
    const previous = words[cpu + Cpu.previous];
    if (words[cpu + Cpu.previousRounds] > 0) return this.load(previous, words[cpu + Cpu.previousRounds]);
    const full = this.unlist(Cache.fullMagazines);
    if (full === 0) {
      this.noteMiss();
      return false;
    }
    words[cache + Cache.fullCount]--;
    meta.add(cache + Cache.depotAllocs, 1);
    if (previous !== 0) this.list(Cache.emptyMagazines, previous);
    return this.load(full, words[full + Magazine.capacity]);
  }

  private loadEmpty(): boolean {
    const { cpu, cache, meta } = this;
    const { words } = meta;
    const previous = words[cpu + Cpu.previous];
    if (previous !== 0) {
      if (words[cpu + Cpu.previousRounds] === 0) {
        words[cpu + Cpu.previous] = 0;
        return this.load(this.current(previous), 0);
      }
      if (words[cache + Cache.fullCount] * words[cache + Cache.magsize] >= words[cache + Cache.depotLimit]) {
        words[cache + Cache.spilled]++;
        return false;
      }
      this.list(Cache.fullMagazines, previous);
      words[cache + Cache.fullCount]++;
      meta.add(cache + Cache.depotFrees, 1);
    }
    return this.load(this.current(this.unlist(Cache.emptyMagazines)), 0);
  }

  private noteMiss(): void {
    const { cache } = this;
    const { words } = this.meta;
    if (words[cache + Cache.spilled] === 0) return;
    words[cache + Cache.spilled]--;
    if (words[cache + Cache.depotLimit] * words[cache + Cache.chunksize] < MAX_DEPOT_BYTES) {
      words[cache + Cache.depotLimit]++;
    }
  }

  /** Loads a magazine; the one that was loaded becomes the previous one. */
  private load(magazine: number, rounds: number): true {
    const { cpu } = this;
    const { words } = this.meta;
    if (++this.swaps % SWAPS_TO_GROW === 0) this.grow();
    words[cpu + Cpu.previous] = words[cpu + Cpu.loaded];
    words[cpu + Cpu.previousRounds] = words[cpu + Cpu.rounds];
    words[cpu + Cpu.loaded] = magazine;
    words[cpu + Cpu.rounds] = rounds;
    words[cpu + Cpu.capacity] = magazine === 0 ? 0 : words[magazine + Magazine.capacity];
    return true;
  }

  /** An empty magazine of the cache's present size: this one if it is that, else a new one. */
  private current(empty: number): number {
    const { meta } = this;
    const capacity = meta.words[this.cache + Cache.magsize];
    if (empty !== 0 && meta.words[empty + Magazine.capacity] === capacity) return empty;
    if (empty !== 0) meta.free(empty, Magazine.WORDS + meta.words[empty + Magazine.capacity]);
    const magazine = meta.allocate(Magazine.WORDS + capacity);
    meta.set(magazine + Magazine.capacity, capacity);
    return magazine;
  }

  /** Moves to the next size of magazine. The old ones are replaced as they come up empty. */
  grow(): void {
    const { words } = this.meta;
    const step = MAGAZINE_SIZES.indexOf(words[this.cache + Cache.magsize]);
    if (step + 1 < MAGAZINE_SIZES.length && words[this.cache + Cache.chunksize] < MAX_GROWING_CHUNK >> step) {
      words[this.cache + Cache.magsize] = MAGAZINE_SIZES[step + 1];
    }
  }

  private list(field: number, magazine: number): void {
    const { words } = this.meta;
    words[magazine + Magazine.next] = words[this.cache + field];
    words[this.cache + field] = magazine;
  }

  private unlist(field: number): number {
    const { words } = this.meta;
    const magazine = words[this.cache + field];
    if (magazine !== 0) words[this.cache + field] = words[magazine + Magazine.next];
    return magazine;
  }
}
