// Who holds the live buffers. These loops read bufctls in place, since there may be tens of millions.
import { BufState } from '../../layout/constants.js';
import type { CacheView } from '../../view/cache.js';
import type { SlabView } from '../../view/slab.js';
import type { Target } from '../../view/target.js';

/** Visits the bufctl of each live buffer of a slab that has bufctls. */
export function forEachLive({ store }: Target, slab: SlabView, visit: (ctl: number) => unknown): void {
  const { bufctls, chunks } = slab.fields;
  const { bufctlWords } = slab.cache.fields;
  const { words } = store.view;
  const { state } = store.layout.Bufctl;
  if (bufctlWords === 0 || slab.released) return;
  slab.loadRecords();
  for (let i = 0, ctl = bufctls; i < chunks; i++, ctl += bufctlWords)
    if (words[ctl + state] === BufState.Allocated) visit(ctl);
}

export interface Owner {
  stack: number;
  /** Of each buffer, as its cache counts it. */
  size: number;
  count: number;
  /** The bufctl of one of them. */
  ctl: number;
}

/** The live buffers of audited caches by size and stack, most bytes first. Threads do not count. */
export function ownersOf(target: Target, wanted: (cache: CacheView) => boolean): Owner[] {
  const { words } = target.store.view;
  const { allocStack } = target.store.layout.Bufctl;
  const bySize = new Map<number, Map<number, Owner>>();
  let [size, byStack] = [-1, new Map<number, Owner>()];
  const tally = (ctl: number): void => {
    const stack = words[ctl + allocStack];
    const owner = byStack.get(stack);
    if (owner) owner.count++;
    else byStack.set(stack, { stack, size, count: 1, ctl });
  };
  for (const slab of target.slabs()) {
    if (!slab.cache.audited || !wanted(slab.cache)) continue;
    if (slab.bufsize !== size)
      bySize.set((size = slab.bufsize), (byStack = bySize.get(size) ?? new Map<number, Owner>()));
    forEachLive(target, slab, tally);
  }
  const merged = new Map<string, Owner>();
  for (const owner of [...bySize.values()].flatMap((owners) => [...owners.values()])) {
    const key = JSON.stringify([owner.size, target.stacks.frames(owner.stack)]);
    const first = merged.get(key);
    if (first) first.count += owner.count;
    else merged.set(key, owner);
  }
  return [...merged.values()].sort((a, b) => b.count * b.size - a.count * a.size);
}
