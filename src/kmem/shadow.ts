/*
 * The firewall's map of the memory, a byte for every eight: 0 if all of them may be touched, n if only the first n, and
 * 0xff if none. It lies in the program's own memory, since a module can reach no other. It is only a hint: an access
 * that it flags is judged by the bufctls, so a wild write to it can hide a fault but never invent one.
 */
import { Meta } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { ManagedMemory } from './memory.js';
import type { MetaStore } from './meta.js';

export const enum Granule {
  Shift = 3,
  Bytes = 8,
  Closed = 0xff,
}

export class Shadow {
  constructor(
    private readonly meta: MetaStore,
    private readonly memory: ManagedMemory,
  ) {}

  /** Its address; 0 if there is none. */
  get base(): number {
    return this.meta.words[Meta.Root + RECORDS.Root.shadow];
  }

  set base(addr: number) {
    this.meta.set(Meta.Root + RECORDS.Root.shadow, addr);
  }

  /** `addr` is a multiple of 8, here and in `close`. */
  open(addr: number, length: number): void {
    const end = this.fill(addr, length - (length % Granule.Bytes), 0);
    if (end !== 0 && length % Granule.Bytes !== 0) this.memory.bytes[end] = length % Granule.Bytes;
  }

  close(addr: number, length: number): void {
    this.fill(addr, length + Granule.Bytes - 1, Granule.Closed);
  }

  /** The first address of a range that may not be touched, or its end. */
  firstClosed(addr: number, end: number): number {
    const { base } = this;
    this.memory.refresh();
    for (let at = addr - (addr % Granule.Bytes); at < end; at += Granule.Bytes) {
      const state = this.memory.bytes[base + at / Granule.Bytes];
      if (state !== 0) return Math.min(end, Math.max(addr, state < Granule.Bytes ? at + state : at));
    }
    return end;
  }

  private fill(addr: number, length: number, state: number): number {
    const { base } = this;
    if (base === 0) return 0;
    const start = base + (addr >>> Granule.Shift);
    const end = start + (length >>> Granule.Shift);
    this.memory.refresh();
    const { bytes } = this.memory;
    if (end - start > 64) bytes.fill(state, start, end);
    else for (let at = start; at < end; at++) bytes[at] = state;
    return end;
  }
}
