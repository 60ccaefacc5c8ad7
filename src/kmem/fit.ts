// Which free segment an allocation takes, and where in it.
import { roundUp, SegType, Size, Vm } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';

const { Arena, Seg } = RECORDS;

export const FREE_LISTS = 32;

/** vmem_xalloc's parameters. The result is `phase` past a multiple of `align`. Zero turns each of the last three off. */
export interface Constraints {
  align: number;
  phase?: number;
  nocross?: number;
  minaddr?: number;
  maxaddr?: number;
}

export interface Fit {
  seg: number;
  addr: number;
}

export const listOf = (size: number): number => 31 - Math.clz32(size);

/** The lowest address in [start, end) that meets the constraints, or the highest; 0 if none does. */
export function placeIn(from: number, to: number, size: number, constraints: Constraints, atEnd = false): number {
  const { align, phase = 0, nocross = 0, minaddr = 0, maxaddr = 0 } = constraints;
  const [start, end] = [Math.max(from, minaddr), Math.min(to, maxaddr || Size.AddressSpace)];
  const straddles = (addr: number): boolean =>
    nocross > 0 && Math.floor(addr / nocross) !== Math.floor((addr + size - 1) / nocross);
  const atOrAbove = (addr: number): number => roundUp(addr - phase, align) + phase;
  const atOrBelow = (addr: number): number => Math.floor((addr - phase) / align) * align + phase;
  let addr = atEnd ? atOrBelow(end - size) : atOrAbove(start);
  if (straddles(addr)) addr = atEnd ? atOrBelow(roundUp(addr, nocross) - size) : atOrAbove(roundUp(addr, nocross));
  return addr >= start && addr + size <= end ? addr : 0;
}

export function findFit(
  meta: MetaStore,
  arena: number,
  size: number,
  constraints: Constraints,
  flags: number,
): Fit | undefined {
  if (flags & Vm.NextFit) return nextFit(meta, arena, size, constraints);
  const { words } = meta;
  const search = (list: number): Fit | undefined => {
    let best: Fit | undefined;
    for (let seg = words[arena + Arena.WORDS + list]; seg !== 0; seg = words[seg + Seg.kinNext]) {
      const start = words[seg + Seg.start];
      const addr = placeIn(start, start + words[seg + Seg.size], size, constraints, (flags & Vm.EndAlloc) !== 0);
      if (addr !== 0 && (!best || words[seg + Seg.size] < words[best.seg + Seg.size])) best = { seg, addr };
      if (best && !(flags & Vm.BestFit)) break;
      meta.add(arena + Arena.searches, 1);
    }
    return best;
  };
  const searchFrom = (first: number, last: number): Fit | undefined => {
    for (let list = first; list < last; list++) {
      const fit = words[arena + Arena.freeMap] & (1 << list) ? search(list) : undefined;
      if (fit) return fit;
    }
    return undefined;
  };
  // Instant fit starts at the first list whose every member is sure to do, and looks below that only as a last resort.
  const certain = Math.ceil(Math.log2(size + constraints.align - words[arena + Arena.quantum]));
  const first = flags & Vm.Fit ? listOf(size) : Math.min(certain, FREE_LISTS);
  return searchFrom(first, FREE_LISTS) ?? searchFrom(listOf(size), first);
}

/** Goes on from the last allocation, so that a value is used again as late as can be. */
function nextFit(meta: MetaStore, arena: number, size: number, constraints: Constraints): Fit | undefined {
  const { words } = meta;
  const first = words[arena + Arena.rotor] || words[arena + Arena.segments];
  let least = meta.float(arena + Arena.rotorAddr);
  // The first segment is met twice: from the rotor on, and at the end as a whole.
  for (let seg = first, visits = 0; visits < 2; seg = words[seg + Seg.next], least = 0) {
    visits += Number(seg === first);
    const start = words[seg + Seg.start];
    const addr =
      words[seg + Seg.type] === SegType.Free
        ? placeIn(Math.max(start, least), start + words[seg + Seg.size], size, constraints)
        : 0;
    if (addr !== 0) return { seg, addr };
  }
  return undefined;
}
