import { Kmc, roundUp } from '../layout/constants.js';
import type { Arena } from './arena.js';
import type { Cache } from './cache.js';
import type { Kmem } from './kmem.js';

export const MAX_QUANTUM_CACHES = 16;
const MIN_SLAB = 64;

/** The first power of two above three times the largest size, so that no slab wastes much. */
export function quantumSlabSize(qcacheMax: number): number {
  return Math.max(MIN_SLAB, 2 ** (Math.floor(Math.log2(3 * qcacheMax)) + 1));
}

/** An object cache for each small multiple of an arena's quantum. The arena sees only their slabs, and so stays whole. */
export class QuantumCaches {
  readonly caches: Cache[];

  constructor(
    kmem: Kmem,
    private readonly arena: Arena,
    qcacheMax: number,
  ) {
    const { quantum } = arena;
    const slabsize = quantumSlabSize(qcacheMax);
    this.caches = Array.from({ length: Math.floor(qcacheMax / quantum) }, (_, i) => {
      const size = (i + 1) * quantum;
      return kmem.createCache({
        name: `${arena.name}_${size}`,
        size,
        align: quantum,
        cflags: Kmc.Qcache,
        arena,
        slabsize,
      });
    });
  }

  cacheFor(size: number): Cache | undefined {
    return this.caches.at(roundUp(size, this.arena.quantum) / this.arena.quantum - 1);
  }
}
