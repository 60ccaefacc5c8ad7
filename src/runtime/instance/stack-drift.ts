/*
 * Healthy glue lowers the module's stack pointer too, to pass a string, and puts it back a few calls later. So each
 * lowering is only noted, and is forgotten when the pointer rises past it. What piles up from one place is drift.
 */
import type { Drift } from '../../layout/image.js';

/** Taking a stack is slow, and healthy code seldom has more lowerings outstanding than this. */
const UNTRACED = 8;
const TRACED_AT_FIRST = 256;
const MIN_CALLS = 50;
const MAX_OUTSTANDING = 1 << 20;

interface Lowering {
  from: number;
  bytes: number;
  callee: unknown;
  stack: number;
}

export class StackDrift {
  private readonly outstanding: Lowering[] = [];
  private seen = 0;

  constructor(private readonly takeStack: () => number) {}

  /** Notes an outermost call into the module that moved its stack pointer. */
  moved(callee: unknown, from: number, to: number): void {
    const { outstanding } = this;
    if (to - from > 0) {
      while (outstanding.length > 0 && outstanding[outstanding.length - 1].from <= to) outstanding.pop();
    } else if (outstanding.length < MAX_OUTSTANDING) {
      outstanding.push({
        from,
        bytes: from - to,
        callee,
        stack: ++this.seen > TRACED_AT_FIRST && outstanding.length < UNTRACED ? 0 : this.takeStack(),
      });
    }
  }

  /** `isStartUp` picks out the stacks that lower it once and for good, as passing main's arguments does. */
  findings(isStartUp: (stack: number) => boolean): Drift[] {
    const byStack = new Map<number, Drift>();
    for (const { bytes, callee, stack: taken } of this.outstanding) {
      // One of the first, whose stack was not taken, goes with a later one that looks the same.
      const stack =
        taken || this.outstanding.find((each) => each.stack && each.callee === callee && each.bytes === bytes)?.stack;
      if (!stack) continue;
      const drift = byStack.get(stack) ?? { stack, calls: 0, bytes: 0 };
      byStack.set(stack, { stack, calls: drift.calls + 1, bytes: drift.bytes + bytes });
    }
    return [...byStack.values()].filter(({ calls, stack }) => calls >= MIN_CALLS && !isStartUp(stack));
  }
}
