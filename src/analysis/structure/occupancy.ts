import type { CacheView } from '../../view/cache.js';
import type { Target } from '../../view/target.js';

export interface Occupancy {
  slabs: number;
  /** How many neighbouring slabs each cell stands for. */
  slabsPerCell: number;
  /** The share of each cell's buffers that are in use, in address order. As in ::kmem_slabs, those in quarantine are not. */
  cells: number[];
  used: number;
  buffers: number;
}

export function occupancyOf(target: Target, cache: CacheView, maxCells: number): Occupancy {
  const waiting = new Map<number | undefined, number>();
  for (const addr of target.quarantined().get(cache.pointer) ?? []) {
    const start = target.slabAt(addr)?.fields.start;
    waiting.set(start, (waiting.get(start) ?? 0) + 1);
  }
  const slabs = Array.from(target.slabsOf(cache), ({ fields: { start, refcnt } }) => ({
    start,
    used: refcnt - (waiting.get(start) ?? 0),
  })).sort((a, b) => a.start - b.start);
  const { chunks } = cache.fields;
  const usedIn = (some: typeof slabs): number => some.reduce((sum, { used }) => sum + used, 0);
  const slabsPerCell = Math.max(1, Math.ceil(slabs.length / maxCells));
  const cells = Array.from({ length: Math.ceil(slabs.length / slabsPerCell) }, (_, i) => {
    const some = slabs.slice(i * slabsPerCell, (i + 1) * slabsPerCell);
    return usedIn(some) / (some.length * chunks);
  });
  return { slabs: slabs.length, slabsPerCell, cells, used: usedIn(slabs), buffers: slabs.length * chunks };
}
