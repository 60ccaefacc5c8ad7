// The counters of caches and arenas, under the names that kstat gives them.
import type { ArenaView } from '../../view/arena.js';
import type { CacheView } from '../../view/cache.js';
import type { Target } from '../../view/target.js';
import { buffersInUse } from './usage.js';

export type CacheStats = ReturnType<typeof cacheStats>;
export type ArenaStats = ReturnType<typeof arenaStats>;

// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types -- the literal is the type's one declaration
export function cacheStats(target: Target, cache: CacheView) {
  const { store } = target;
  const { fields, buftotal } = cache;
  const inUse = buffersInUse(target, cache);
  const defrag = fields.defrag === 0 ? undefined : store.read('Defrag', fields.defrag);
  const { yes = 0, no = 0, later = 0, dontNeed = 0, dontKnow = 0 } = defrag ?? {};
  return {
    buf_size: fields.bufsize,
    align: fields.align,
    chunk_size: fields.chunksize,
    slab_size: fields.slabsize,
    alloc: cache.allocs,
    alloc_fail: fields.fails,
    free: cache.allocs - inUse,
    depot_alloc: fields.depotAllocs,
    depot_free: fields.depotFrees,
    depot_contention: fields.lock === 0 ? 0 : store.read('Lock', fields.lock).contention,
    slab_alloc: fields.slabAllocs,
    slab_free: fields.slabFrees,
    buf_constructed: fields.hasConstructor && !cache.poisoned ? cache.inMagazines().size : 0,
    buf_avail: Math.max(0, buftotal - inUse),
    buf_inuse: inUse,
    buf_total: buftotal,
    buf_max: fields.mostSlabs * fields.chunks,
    slab_create: fields.slabCreates,
    slab_destroy: fields.slabDestroys,
    magazine_size: fields.magsize,
    full_magazines: fields.fullCount,
    empty_magazines: [...store.list('Magazine', fields.emptyMagazines, 'next')].length,
    reap: fields.reaps,
    defrag: defrag?.defrags ?? 0,
    scan: defrag?.scans ?? 0,
    move_callbacks: yes + no + later + dontNeed + dontKnow,
    move_yes: yes,
    move_no: no,
    move_later: later,
    move_dont_need: dontNeed,
    move_dont_know: dontKnow,
    move_hunt_found: defrag?.huntsFound ?? 0,
    move_slabs_freed: defrag?.slabsFreed ?? 0,
    /** In eighths of a slab. */
    move_threshold: defrag?.threshold ?? 0,
    move_dead_slabs: defrag?.deadCount ?? 0,
  };
}

// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types -- as above
export function arenaStats({ fields }: ArenaView) {
  return {
    mem_inuse: fields.inUse,
    mem_import: fields.imported,
    mem_total: fields.total,
    alloc: fields.allocs,
    free: fields.frees,
    wait: fields.waits,
    fail: fields.fails,
    lookup: fields.lookups,
    search: fields.searches,
  };
}
