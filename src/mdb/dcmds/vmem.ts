import { AUDIT_FILTERS, passesAuditFilters } from '../audit-filter.js';
import { dcmd } from '../dcmd.js';
import { CommandError } from '../errors.js';
import { arenaAt, segmentAt } from '../lookup.js';
import { flag, number, text } from '../options.js';
import { SEGMENT_HEADING, segmentLines, segmentRow, type SegmentRow } from '../render/segment.js';
import { count, hex, left, padded, tableLines } from '../render/table.js';

const ARENA_COLUMNS = {
  addr: padded('ADDR'),
  name: left('NAME', 25),
  inUse: count('INUSE', 12),
  total: count('TOTAL', 12),
  allocs: count('SUCCEED', 9),
  fails: count('FAIL', 5),
};
const TYPE_NAMES: Record<string, string> = {
  ALLC: 'ALLC',
  ALLOC: 'ALLC',
  FREE: 'FREE',
  SPAN: 'SPAN',
  ROTR: 'ROTR',
  ROTOR: 'ROTR',
  WLKR: 'WLKR',
  WALKER: 'WLKR',
};

export const vmem = dcmd({
  name: 'vmem',
  summary: 'list arenas, parents first',
  example: '::vmem',
  address: 'optional',
  *run({ target, dot }) {
    for (const { addr, name, depth, fields } of dot === undefined ? target.arenas() : [arenaAt(target, dot)]) {
      yield { addr, name, depth, inUse: fields.inUse, total: fields.total, allocs: fields.allocs, fails: fields.fails };
    }
  },
  text: (rows) =>
    tableLines(
      ARENA_COLUMNS,
      [...rows].map((row) => ({ ...row, name: '  '.repeat(row.depth) + row.name })),
    ),
  pipe: (row) => row.addr,
});

export const vmemSeg = dcmd({
  name: 'vmem_seg',
  summary: 'show or filter the segments of arenas',
  example: 'heap::walk vmem_seg | ::head -3 | ::vmem_seg -s',
  address: 'required',
  options: {
    v: flag('show the thread, the time and the stack'),
    s: flag('show the size in place of the end'),
    m: number('minsize', 'only those at least this large'),
    M: number('maxsize', 'only those at most this large'),
    T: text('type', 'only those of this type: ALLC, FREE or SPAN'),
    ...AUDIT_FILTERS,
  },
  *run(call): Generator<SegmentRow> {
    const { m = 0, M = Infinity, T, c, t, e, l } = call.options;
    const row = segmentRow(call.target, segmentAt(call.target, call.dot));
    const type = T === undefined ? row.type : TYPE_NAMES[T.toUpperCase()];
    if (!type) throw new CommandError(`"${T}" is not a recognized vmem_seg type`);
    const audited = (c ?? t ?? e ?? l) === undefined || (row.stack.length > 0 && passesAuditFilters(call, row));
    if (row.size >= m && row.size <= M && row.type === type && audited) yield row;
  },
  *text(rows, { options }) {
    const extent = options.s ? { size: hex('SIZE', 16, 'right') } : { end: hex('END', 16, 'right') };
    if (!options.v)
      return void (yield* tableLines<SegmentRow>(
        {
          addr: hex('ADDR', 16, 'right'),
          type: left('TYPE', 4),
          start: hex('START', 16, 'right'),
          ...extent,
          who: left('WHO'),
        },
        rows,
      ));
    let heading = SEGMENT_HEADING;
    for (const row of rows) {
      yield* [...heading, ...segmentLines(row)];
      heading = [];
    }
  },
  pipe: (row) => row.addr,
});
