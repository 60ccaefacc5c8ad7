/*
 * Magazines hand back the buffer that was freed last, which is the worst case for a stale pointer: it would land on the
 * very next allocation. So freed buffers wait here first, oldest out first, bounded in bytes and in number.
 */
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';

const { Bufctl, Thread } = RECORDS;

/** One slot for this many bytes of the limit, so that tiny buffers cannot pin much more than it says. */
const BYTES_PER_SLOT = 256;

export class Quarantine {
  readonly ring: number;
  readonly slots: number;

  constructor(
    private readonly meta: MetaStore,
    private readonly thread: number,
    private readonly maxBytes: number,
  ) {
    this.slots = Math.ceil(maxBytes / BYTES_PER_SLOT) + 1;
    this.ring = meta.words[thread + Thread.quarantine] || meta.allocate(this.slots);
    meta.set(thread + Thread.quarantine, this.ring);
    meta.set(thread + Thread.quarantineSlots, this.slots);
  }

  get count(): number {
    return this.meta.words[this.thread + Thread.quarantineCount];
  }

  /** Whether the oldest buffer must leave. The newest may stay, however large it is. */
  get overfull(): boolean {
    const { count } = this;
    return count === this.slots || (count > 1 && this.meta.float(this.thread + Thread.quarantineBytes) > this.maxBytes);
  }

  add(ctl: number): void {
    const { thread, slots } = this;
    const { words, floats } = this.meta;
    const slot = words[thread + Thread.quarantineHead] + words[thread + Thread.quarantineCount]++;
    words[this.ring + (slot < slots ? slot : slot - slots)] = ctl;
    floats[(thread + Thread.quarantineBytes) >> 1] += words[ctl + Bufctl.size];
  }

  takeAll(): number[] {
    return Array.from({ length: this.count }, () => this.takeOldest());
  }

  takeOldest(): number {
    const { thread } = this;
    const { words, floats } = this.meta;
    const head = words[thread + Thread.quarantineHead];
    const ctl = words[this.ring + head];
    words[thread + Thread.quarantineHead] = head + 1 === this.slots ? 0 : head + 1;
    words[thread + Thread.quarantineCount]--;
    floats[(thread + Thread.quarantineBytes) >> 1] -= words[ctl + Bufctl.size];
    return ctl;
  }
}
