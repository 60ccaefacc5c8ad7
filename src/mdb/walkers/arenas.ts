import { SegType } from '../../layout/constants.js';
import type { ArenaView } from '../../view/arena.js';
import { walker, type Walker } from '../dcmd.js';
import { arenaAt } from '../lookup.js';

export const vmem = walker({
  name: 'vmem',
  summary: 'every arena, parents first',
  start: 'none',
  walk: (target) => target.arenas().map(({ addr }) => addr),
});

export const vmemPostfix = walker({
  name: 'vmem_postfix',
  summary: 'every arena, children first',
  start: 'none',
  *walk(target) {
    const open: ArenaView[] = [];
    for (const arena of target.arenas()) {
      for (const { addr } of open.splice(arena.depth).reverse()) yield addr;
      open.push(arena);
    }
    for (const { addr } of open.reverse()) yield addr;
  },
});

function segmentWalker(name: string, summary: string, type?: SegType): Walker {
  return walker({
    name,
    summary,
    start: 'required',
    *walk(target, addr) {
      for (const segment of arenaAt(target, addr).segments())
        if (segment.type === (type ?? segment.type)) yield segment.addr;
    },
  });
}

export const vmemSeg = segmentWalker('vmem_seg', "all of an arena's segments");
export const vmemAlloc = segmentWalker('vmem_alloc', "an arena's allocated segments", SegType.Alloc);
export const vmemFree = segmentWalker('vmem_free', "an arena's free segments", SegType.Free);
export const vmemSpan = segmentWalker('vmem_span', "an arena's spans", SegType.Span);
