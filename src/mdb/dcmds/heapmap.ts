import { occupancyOf } from '../../analysis/structure/occupancy.js';
import { plural } from '../../analysis/wording.js';
import { dcmd } from '../dcmd.js';
import { cachesAt } from '../lookup.js';
import { nameContains } from '../names.js';
import { decimal, flag, text } from '../options.js';

const WIDTH = 64;
const [BARS, ASCII] = ['·▁▂▃▄▅▆▇█', '.1234567#'];

/** Only an empty cell is drawn as empty, and only a full one as full. */
const level = (share: number): number =>
  share <= 0 ? 0 : share >= 1 ? 8 : Math.min(7, Math.max(1, Math.round(share * 8)));

export const heapmap = dcmd({
  name: 'heapmap',
  summary: "draw how full each cache's slabs are",
  description:
    'Each character is a slab, or several neighbours, in address order. Its height is the share of buffers in use.',
  example: '::heapmap',
  address: 'optional',
  options: {
    n: text('name', 'only names that contain this'),
    l: decimal('lines', 'at most so many lines for each cache (4)'),
    a: flag('draw in ASCII, as eighths'),
  },
  *run({ target, dot, options }) {
    for (const cache of cachesAt(target, dot)) {
      if (cache.recorded || cache.slabCount === 0 || !nameContains(cache.name, options.n)) continue;
      yield { addr: cache.addr, name: cache.name, ...occupancyOf(target, cache, Math.max(1, options.l ?? 4) * WIDTH) };
    }
  },
  *text(rows, { options }) {
    for (const { name, slabs, slabsPerCell, cells, used, buffers } of rows) {
      yield `${name}: ${used} of ${buffers} buffers in use, in ${plural(slabs, 'slab')}${slabsPerCell > 1 ? `, ${slabsPerCell} to a character` : ''}`;
      for (let at = 0; at < cells.length; at += WIDTH)
        yield `  ${cells
          .slice(at, at + WIDTH)
          .map((share) => (options.a ? ASCII : BARS)[level(share)])
          .join('')}`;
    }
  },
  tone: (line) => (line.startsWith(' ') ? 'cyan' : undefined),
  pipe: (row) => row.addr,
});
