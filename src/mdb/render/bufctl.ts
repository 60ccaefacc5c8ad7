import { BufState } from '../../layout/constants.js';
import type { FrameSymbol } from '../../layout/image.js';
import { addressOf, hex } from '../../view/store.js';
import type { Target } from '../../view/target.js';
import type { Transaction } from '../../view/transactions.js';
import type { Terminal } from '../terminal.js';
import { callerSymbol, frameLine } from './frames.js';

/** A bufctl or a log record, as a row. */
export interface BufctlRow {
  addr: number;
  bufaddr: number;
  state: 'unused' | 'allocated' | 'freed' | 'event';
  /** The bytes that were asked for. */
  size: number;
  timestamp: number;
  thread: number;
  caller: string;
  cache: number;
  cacheName: string;
  lastlog: number;
  contents: number;
  stack: FrameSymbol[];
  /** For a freed buffer: where it had been allocated. */
  allocStack?: FrameSymbol[];
}

const STATES = { [BufState.Allocated]: 'allocated', [BufState.Freed]: 'freed', [BufState.Event]: 'event' } as const;
const FIELD_WIDTH = 16;

export function bufctlRow(target: Target, record: Transaction): BufctlRow {
  const stack = target.stacks.frames(record.stack);
  const state = STATES[record.state as keyof typeof STATES] ?? 'unused';
  return {
    addr: addressOf(record.pointer),
    bufaddr: record.addr,
    state,
    size: record.size,
    timestamp: record.timestamp,
    thread: target.stacks.thread(record.stack),
    caller: callerSymbol(stack),
    cache: addressOf(record.cache),
    cacheName: target.cache(record.cache).name,
    lastlog: addressOf(record.lastlog),
    contents: target.logs.contentsAddress(record),
    stack,
    allocStack: state === 'freed' ? target.stacks.frames(record.allocStack) : undefined,
  };
}

export const fields = (...texts: string[]): string => texts.map((text) => text.padStart(FIELD_WIDTH)).join(' ');

export const stackLines = (stack: readonly FrameSymbol[], terminal: Terminal): string[] =>
  stack.map((frame) => `${fields('')} ${frameLine(frame, terminal)}`);

export const VERBOSE_HEADING = [
  fields('ADDR', 'BUFADDR', 'TIMESTAMP', 'THREAD'),
  fields('', 'CACHE', 'LASTLOG', 'CONTENTS'),
];

/** The body of `::bufctl -v`. */
export function verboseLines(row: BufctlRow, terminal: Terminal): string[] {
  const { addr, bufaddr, timestamp, thread, cache, lastlog, contents, stack, allocStack = [] } = row;
  return [
    fields(...[addr, bufaddr, timestamp, thread].map(hex)),
    fields('', ...[cache, lastlog, contents].map(hex)),
    ...stackLines(stack, terminal),
    ...(allocStack.length > 0 ? [fields('allocated at:'), ...stackLines(allocStack, terminal)] : []),
  ];
}
