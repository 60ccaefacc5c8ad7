import { SlabFlag } from '../../layout/constants.js';
import type { CacheView } from '../../view/cache.js';
import { corrupt } from '../../view/store.js';
import type { Target } from '../../view/target.js';

export interface SlabUsage {
  /** Each partial slab's allocated count, starting with the slab that is next allocated from. */
  partial: number[];
  /** How many of them, from the first, have a buffer that their owner will not move. */
  unmovable: number;
  complete: number;
  unused: number;
}

/** How many of a cache's buffers the program holds. */
export function buffersInUse(target: Target, cache: CacheView): number {
  const { slabAllocs, slabFrees } = cache.fields;
  return slabAllocs - slabFrees - cache.inMagazines().size - (target.quarantined().get(cache.pointer)?.length ?? 0);
}

/**
 * How full a cache's slabs are. As in mdb, a buffer in a magazine counts as allocated. One in quarantine does not,
 * since it would be back in its slab without debugging. Only the partial slabs are read.
 */
export function slabUsage(target: Target, cache: CacheView): SlabUsage {
  const { store } = target;
  const { chunks, slabLists } = cache.fields;
  const counts = new Map<number, number>();
  const stuck = new Set<number>();
  const lists = store.array(slabLists, chunks + 2);
  for (const head of [lists[chunks + 1], ...lists.subarray(0, chunks).toReversed()]) {
    for (const [pointer, { refcnt, flags }] of store.list('Slab', head, 'next')) {
      counts.set(pointer, refcnt);
      if (flags & SlabFlag.NoMove) stuck.add(pointer);
    }
  }
  for (const addr of target.quarantined().get(cache.pointer) ?? []) {
    const pointer = target.slabAt(addr)?.pointer ?? 0;
    counts.set(pointer, (counts.get(pointer) ?? chunks) - 1);
  }
  const ordered = [...counts].sort(
    ([a, x], [b, y]) => Number(stuck.has(b)) - Number(stuck.has(a)) || (stuck.has(a) ? 0 : y - x),
  );
  const partial = ordered.map(([, count]) => count);
  const unused = partial.reduce((sum, count) => sum + chunks - count, 0);
  if (!(cache.slabCount >= partial.length)) corrupt(`the cache ${cache.name} has more slabs than it counts`);
  return { partial, unmovable: stuck.size, complete: cache.slabCount - partial.length, unused };
}
