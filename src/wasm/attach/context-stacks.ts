import type { StackTable } from '../../kmem/stacks.js';
import type { ContextShape } from '../rewrite/context.js';

/** Takes the part of the running stack that lies outside the current entry. `inside` frames belong to the entry. */
export type OuterStack = (inside: number, exact: boolean) => number;

const enum Slot {
  Low,
  High,
  Outer,
  Stack,
  WORDS,
}
const INITIAL_SLOTS = 1 << 10;
const MAX_SLOTS = 1 << 20;

/** Turns the digest of a call context into an interned stack, by way of a cache that almost always has it. */
export class ContextStacks {
  private cache = new Int32Array(INITIAL_SLOTS * Slot.WORDS);
  private used = 0;
  private entry = 0;
  private outer = 0;
  /** The entry before, since a callback returns to it. */
  private lastEntry = 0;
  private lastOuter = 0;
  private readonly frameOfSite: Uint32Array;

  constructor(
    private readonly stacks: StackTable,
    private readonly shape: ContextShape,
    private readonly moduleId: number,
    private readonly maxFrames: number,
    private readonly readContext: () => number[],
    private readonly outerStack: OuterStack,
  ) {
    this.frameOfSite = new Uint32Array(shape.sites.length);
  }

  stackOf(low: number, high: number, entry: number): number {
    if (entry !== this.entry) this.enter(entry);
    const { cache, outer } = this;
    const mask = cache.length - Slot.WORDS;
    for (let at = ((high + outer) * Slot.WORDS) & mask; ; at = (at + Slot.WORDS) & mask) {
      const stack = cache[at + Slot.Stack];
      if (stack === 0) return this.learn(at, low, high);
      if (cache[at + Slot.Low] === low && cache[at + Slot.High] === high && cache[at + Slot.Outer] === outer) {
        return stack;
      }
    }
  }

  private enter(entry: number): void {
    const { lastEntry, lastOuter } = this;
    this.lastEntry = this.entry;
    this.lastOuter = this.outer;
    this.entry = entry;
    if (entry === lastEntry) {
      this.outer = lastOuter;
    } else {
      const depth = this.sites().length;
      this.outer = this.outerStack(depth, depth < this.shape.lanes);
    }
  }

  private sites(): number[] {
    const { laneBytes, lanes } = this.shape;
    const words = this.readContext();
    const sites: number[] = [];
    for (let at = 0; sites.length < lanes; at += laneBytes) {
      let site = 0;
      for (let i = 0; i < laneBytes; i++) site |= ((words[(at + i) >> 2] >>> (((at + i) & 3) * 8)) & 0xff) << (i * 8);
      if (site === 0) break;
      sites.push(site);
    }
    return sites;
  }

  private learn(at: number, low: number, high: number): number {
    const { stacks, frameOfSite, shape, outer } = this;
    const sites = this.sites();
    const frames = sites
      .slice(0, this.maxFrames)
      .map((site) => (frameOfSite[site] ||= stacks.wasmFrame(this.moduleId, shape.sites[site])));
    if (outer !== 0 && (sites.length === shape.lanes || sites.length > frames.length)) frames.push(stacks.gapFrame());
    const stack = stacks.intern(frames, outer);
    this.cache.set([low, high, outer, stack], at);
    if (++this.used * 2 * Slot.WORDS > this.cache.length) this.makeRoom();
    return stack;
  }

  private makeRoom(): void {
    const old = this.cache;
    const full = old.length === MAX_SLOTS * Slot.WORDS;
    const cache = (this.cache = new Int32Array(full ? old.length : old.length * 4));
    const mask = cache.length - Slot.WORDS;
    if (full) this.used = 0;
    for (let from = 0; !full && from < old.length; from += Slot.WORDS) {
      if (old[from + Slot.Stack] === 0) continue;
      let at = ((old[from + Slot.High] + old[from + Slot.Outer]) * Slot.WORDS) & mask;
      while (cache[at + Slot.Stack] !== 0) at = (at + Slot.WORDS) & mask;
      for (let i = 0; i < Slot.WORDS; i++) cache[at + i] = old[from + i];
    }
  }
}
