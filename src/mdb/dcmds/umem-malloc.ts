import { forEachLive } from '../../analysis/owners.js';
import type { CacheView } from '../../target/cache.js';
import type { Target } from '../../target/target.js';
import { dcmd } from '../dcmd.js';
import { DcmdError } from '../errors.js';
import { cachesAt } from '../lookup.js';
import { flag, number, type Values } from '../options.js';
import { type Bin, binLine, DISTRIBUTION } from '../render/histogram.js';
import { count, headingLines, left, padded, rowLine } from '../render/table.js';

const OPTIONS = {
  b: number('maxbins', 'at most this many bins'),
  B: number('minbinsize', 'bins at least this wide'),
  g: flag('bins that double in width'),
  d: flag('raw lines of a size, a tab and a count'),
};
type BinOptions = Values<typeof OPTIONS>;

const COLUMNS = {
  addr: padded('CACHE'),
  bufsize: count('BUFSZ', 6),
  maxMalloc: count('MAXMAL', 6),
  buffers: count('BUFMALLC'),
  average: count('AVG_MAL'),
  malloced: count('MALLOCED', 10),
  overhead: count('OVERHEAD', 10),
  percent: { ...count('%OVER', 7), format: (percent: number) => `${percent.toFixed(1)}%` },
  name: left('NAME'),
};

function mallocCaches(target: Target, addr: number | undefined): CacheView[] {
  const caches = cachesAt(target, addr).filter((cache) => (cache.sized || cache.recorded) && !cache.oversize);
  if (caches.length === 0) throw new DcmdError('that cache is not one that malloc uses');
  if (caches.some(({ fields }) => fields.bufctlWords === 0))
    throw new DcmdError('the sizes of requests are not recorded with debugging off');
  return caches;
}

/** How many live buffers there are of each requested size. */
function sizesIn(target: Target, caches: CacheView[]): Map<number, number> {
  const { view, layout } = target.store;
  const counts = new Map<number, number>();
  const tally = (ctl: number): unknown =>
    counts.set(view.words[ctl + layout.Bufctl.size], (counts.get(view.words[ctl + layout.Bufctl.size]) ?? 0) + 1);
  for (const cache of caches) for (const slab of target.slabsOf(cache)) forEachLive(target, slab, tally);
  return counts;
}

/** Bins that hold nothing are left out. */
function binsOf(counts: Map<number, number>, { b = 0, B = 1, g, d }: BinOptions): Bin[] {
  const sizes = [...counts.keys()].sort((x, y) => x - y);
  const [least, most] = [sizes[0], sizes[sizes.length - 1]];
  const width = d ? 1 : Math.max(B, 1, b > 0 ? Math.ceil((most - least + 1) / b) : 1);
  const bins: Bin[] = [];
  for (const size of sizes) {
    const power = 2 ** Math.floor(Math.log2(size));
    const low = g && !d ? power : size - ((size - least) % width);
    if (bins.at(-1)?.low !== low)
      bins.push({ low, high: Math.max(low, low + (g && !d ? power : width) - 1), count: 0 });
    bins[bins.length - 1].count += counts.get(size) ?? 0;
  }
  return bins;
}

function histogramLines(bins: Bin[], { d }: BinOptions): string[] {
  if (d) return bins.map((bin) => `${bin.low}\t${bin.count}`);
  const total = bins.reduce((sum, bin) => sum + bin.count, 0);
  return [`${'malloc size'.padStart(13)}  ${DISTRIBUTION} count`, ...bins.map((bin) => binLine(bin, total, 13))];
}

export const umemMallocDist = dcmd({
  name: 'umem_malloc_dist',
  summary: 'show the sizes that live buffers were asked for in',
  example: '::umem_malloc_dist -g',
  address: 'none',
  options: OPTIONS,
  run: ({ target, options }) => binsOf(sizesIn(target, mallocCaches(target, undefined)), options),
  text: (rows, { options }) => histogramLines([...rows], options),
  pipe: (bin) => bin.low,
});

export const umemMallocInfo = dcmd({
  name: 'umem_malloc_info',
  summary: "show each malloc cache's requests and overhead",
  description:
    "Overhead is the live buffers' slack and guards, and their share of slab margins and bufctls. Any option adds a histogram.",
  example: 'kmem_alloc_48::umem_malloc_info',
  address: 'optional',
  options: OPTIONS,
  *run({ target, dot, options }) {
    for (const cache of mallocCaches(target, dot)) {
      const { bufsize, slabsize, chunks, bufctlWords } = cache.fields;
      const counts = sizesIn(target, [cache]);
      const [buffers, malloced] = [...counts].reduce(
        ([all, bytes], [size, each]) => [all + each, bytes + size * each],
        [0, 0],
      );
      const overhead = cache.recorded ? 0 : Math.floor(buffers * (slabsize / chunks + bufctlWords * 4)) - malloced;
      const percent = malloced === 0 ? 0 : Math.floor((1000 * overhead) / malloced) / 10;
      const histogram = Object.keys(options).length > 0 ? binsOf(counts, options) : undefined;
      yield {
        addr: cache.addr,
        name: cache.name,
        bufsize,
        maxMalloc: bufsize,
        buffers,
        average: Math.round(malloced / buffers) || 0,
        malloced,
        overhead,
        percent,
        histogram,
      };
    }
  },
  *text(rows, { options }) {
    let heading = headingLines(COLUMNS);
    for (const row of rows) {
      yield* [...heading, rowLine(COLUMNS, row)];
      heading = row.histogram?.length ? headingLines(COLUMNS) : [];
      if (row.histogram?.length) yield* ['', ...histogramLines(row.histogram, options), ''];
    }
  },
  pipe: (row) => row.addr,
});
