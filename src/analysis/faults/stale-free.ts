/*
 * A second free of an address that was handed out again in between succeeds, and takes the new owner's buffer; the
 * allocator then stops at the new owner's rightful free. The log of that is the same as the log of a plain double free
 * at an address that happened to have an earlier owner:
 *
 *     alloc A, free A, alloc B, free, free
 *
 * Only the stacks tell the two apart. Each of the last two frees is scored for how well it goes with A and with B: by
 * what those call sites do elsewhere in the log, by the callers that they share, and by their names. With nothing else
 * to go by, an earlier owner of a kind that is rare in this heap is taken to be no coincidence.
 */
import type { FrameSymbol } from '../../layout/image.js';
import type { Target } from '../../view/target.js';
import type { Transaction } from '../../view/transactions.js';

/** One allocation of an address, and its free. */
export interface Life {
  allocStack: number;
  /** The free's stack. */
  stack: number;
  /** 0 where the log no longer has it. */
  serial: number;
  size: number;
}

export interface Reading {
  earlier: Life;
  /** Which free used the earlier owner's pointer: the one that succeeded, the one that was stopped, or neither. */
  stale: 'first' | 'second' | 'neither';
}

const SEEN_TOGETHER = 3;
const PARTNER_FUNCTIONS = 2;
const NEVER_TOGETHER = -2;
const ROUTINE_COUNT = 5;
const RARE_SHARE = 0.1;
const SITE_FRAMES = 2;
const MAX_LIVES = 16;
const GENERIC_WORDS =
  /^(?:x?[mc]?alloc|free|new|delete|make|create|destroy|release|drop|open|close|main|anonymous|the)$/;

const place = ({ function: name, file, line, pc }: FrameSymbol): string => `${name} ${file} ${pc ?? line}`;

function wordsOf(frame: FrameSymbol | undefined): string[] {
  const words = frame?.function.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/) ?? [];
  return words.map((word) => word.toLowerCase()).filter((word) => word.length > 2 && !GENERIC_WORDS.test(word));
}

class Judge {
  /** For each allocation site, how often each site freed what it allocated. */
  private readonly habits = new Map<string, Map<string, number>>();
  /** The same by the innermost functions alone. */
  private readonly partners = new Set<string>();
  private readonly sites = new Map<number, string>();

  constructor(
    private readonly target: Target,
    frees: readonly Life[],
  ) {
    for (const { allocStack, stack } of frees) {
      const habit = this.habits.get(this.site(allocStack)) ?? new Map<string, number>();
      if (!habit.has(this.site(stack))) this.partners.add(this.pair(allocStack, stack));
      this.habits.set(this.site(allocStack), habit.set(this.site(stack), (habit.get(this.site(stack)) ?? 0) + 1));
    }
  }

  /** How well a free goes with an allocation. */
  affinity(allocStack: number, freeStack: number): number {
    const [alloc, free] = [this.own(allocStack), this.own(freeStack)];
    const habit = this.habit(allocStack, freeStack);
    const sharedCallers = alloc.filter((frame) => free.some((other) => place(other) === place(frame))).length;
    const sameFunction = alloc[0]?.function === free[0]?.function;
    const sharedWords = sameFunction ? 0.5 : wordsOf(alloc[0]).filter((word) => wordsOf(free[0]).includes(word)).length;
    return habit + Math.min(sharedCallers, 3) + Math.min(sharedWords, 2) + Number(alloc[0]?.file === free[0]?.file) / 2;
  }

  /** Whether so few lives are of sites this rare that one would hardly be at this address by chance. */
  isRare(allocStack: number): boolean {
    const count = this.count(allocStack);
    const totals = [...this.habits.values()].map(total);
    const sum = (counts: number[]): number => counts.reduce((a, b) => a + b, 0);
    return count <= 1 || sum(totals.filter((each) => each <= count)) <= sum(totals) * RARE_SHARE;
  }

  private habit(allocStack: number, freeStack: number): number {
    if (this.habits.get(this.site(allocStack))?.has(this.site(freeStack))) return SEEN_TOGETHER;
    if (this.partners.has(this.pair(allocStack, freeStack))) return PARTNER_FUNCTIONS;
    return this.count(allocStack) >= ROUTINE_COUNT ? NEVER_TOGETHER : 0;
  }

  private pair(allocStack: number, freeStack: number): string {
    return `${this.own(allocStack)[0]?.function} ${this.own(freeStack)[0]?.function}`;
  }

  private count(allocStack: number): number {
    return total(this.habits.get(this.site(allocStack)) ?? new Map<string, number>());
  }

  private own(stack: number): FrameSymbol[] {
    const frames = this.target.stacks.frames(stack);
    return frames.some(({ library }) => !library) ? frames.filter(({ library }) => !library) : frames;
  }

  private site(stack: number): string {
    let site = this.sites.get(stack);
    if (site === undefined) this.sites.set(stack, (site = this.own(stack).slice(0, SITE_FRAMES).map(place).join()));
    return site;
  }
}

function total(habit: Map<string, number>): number {
  return [...habit.values()].reduce((a, b) => a + b, 0);
}

/** Judges a double free. `latest` is the free that succeeded. Undefined if no other kind of owner came before. */
export function readDoubleFree(target: Target, latest: Transaction, secondFree: number): Reading | undefined {
  const frees = target.logs.freesBefore(latest.serial).filter(({ cache }) => cache === latest.cache);
  const lives: Life[] = frees.filter(({ addr }) => addr === latest.addr).slice(0, MAX_LIVES);
  if (lives.length === 0 && latest.priorFree !== 0) {
    lives.push({ allocStack: latest.priorAlloc, stack: latest.priorFree, serial: 0, size: latest.size });
  }
  const judge = new Judge(target, frees);
  let best: (Reading & { score: number }) | undefined;
  lives.forEach((earlier, age) => {
    if (earlier.allocStack === latest.allocStack) return;
    const prior = (judge.isRare(earlier.allocStack) ? 0.75 : -1.25) - age / (4 * MAX_LIVES);
    for (const [stale, stack] of [
      ['first', latest.stack],
      ['second', secondFree],
    ] as const) {
      const score = prior + judge.affinity(earlier.allocStack, stack) - judge.affinity(latest.allocStack, stack);
      if (!best || score > best.score) best = { earlier, stale, score };
    }
  });
  return best && { earlier: best.earlier, stale: best.score > 0 ? best.stale : 'neither' };
}
