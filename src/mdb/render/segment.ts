import { SegType } from '../../layout/constants.js';
import type { FrameSymbol } from '../../layout/image.js';
import type { SegmentView } from '../../view/arena.js';
import { hex } from '../../view/store.js';
import type { Target } from '../../view/target.js';
import type { Terminal } from '../terminal.js';
import { fields, stackLines } from './bufctl.js';
import { callerSymbol } from './frames.js';

export interface SegmentRow {
  addr: number;
  type: string;
  start: number;
  end: number;
  size: number;
  /** These four are empty unless it is an audited allocation. */
  thread: number;
  timestamp: number;
  who: string;
  stack: FrameSymbol[];
}

const SEGMENT_TYPES: Record<number, string> = {
  [SegType.Alloc]: 'ALLC',
  [SegType.Free]: 'FREE',
  [SegType.Span]: 'SPAN',
};

export function segmentRow({ stacks }: Target, { addr, type, start, end, ...audit }: SegmentView): SegmentRow {
  const id = type === SegType.Alloc ? audit.stack : 0;
  const stack = stacks.frames(id);
  const [timestamp, who] = id === 0 ? [0, ''] : [audit.timestamp, callerSymbol(stack)];
  return {
    addr,
    type: SEGMENT_TYPES[type] ?? '????',
    start,
    end,
    size: end - start,
    thread: stacks.thread(id),
    timestamp,
    who,
    stack,
  };
}

export const SEGMENT_HEADING = [
  `${fields('ADDR')} TYPE ${fields('START', 'END', 'SIZE')}`,
  `${fields('')}      ${fields('THREAD', 'TIMESTAMP')}`,
];

/** The body of `::vmem_seg -v`. */
export function segmentLines(
  { addr, type, start, end, size, thread, timestamp, stack }: SegmentRow,
  terminal: Terminal,
): string[] {
  const audit =
    stack.length === 0
      ? []
      : [`${fields('')}      ${fields(hex(thread), hex(timestamp))}`, ...stackLines(stack, terminal)];
  return [`${fields(hex(addr))} ${type} ${fields(hex(start), hex(end), String(size))}`, ...audit];
}
