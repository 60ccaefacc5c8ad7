import type { Recorder } from '../../kmem/recorder.js';
import type { Range } from '../../layout/image.js';
import { capacityOf, MAX_ROUNDING } from '../find/probes.js';
import { hookParams } from '../rewrite/bodies.js';
import { type Args, type Member, ROLES, takes } from '../roles.js';
import type { Recorded } from '../survey.js';
import type { StackSource } from './context-stacks.js';
import type { Hook, Ports } from './ports.js';

/** How far before its result an inlined memalign's own allocation may start. */
const MAX_ALIGNMENT_LEAD = 512;

/**
 * The hooks that watch a module's own malloc family. Some of its calls may go unseen, where the optimiser inlined them.
 * Then the chunk headers settle every doubt, so that what kmdb missed is never held against the program.
 */
export class Recording {
  /** From the lowest buffer to the highest. */
  private readonly extent = { start: Infinity, end: 0 };

  constructor(
    private readonly recorder: Recorder,
    private readonly plan: Recorded,
    private readonly stacks: StackSource,
    private readonly ports: Ports,
  ) {}

  /** Memory that is known to hold nothing but the recorded buffers. */
  get territory(): Range[] {
    return this.plan.complete && this.extent.end > 0 ? [this.extent] : [];
  }

  hooks(): Record<string, Hook> {
    const entries = this.plan.members.map((member): [string, Hook] => {
      const { params } = ROLES[member.role];
      const context = hookParams(params.length);
      const hook: Hook = (...values) => {
        const args = Object.fromEntries(params.map((name, i) => [name, values[i] >>> 0]));
        const original = (): number => this.ports.callOriginal(member.func, values.slice(0, params.length));
        const stack = this.stacks.stackOf(values[context], values[context + 1], values[context + 2]);
        return (member.role === 'malloc_usable_size' ? original() : this.watch(member, args, stack, original)) | 0;
      };
      return [`member.${member.func}`, hook];
    });
    return Object.fromEntries(entries);
  }

  /** Brings the records into line with the chunk headers, before the heap is looked at. */
  reconcile(): void {
    if (this.plan.complete) return;
    for (const addr of [...this.recorder.addresses()]) {
      const [size = 0, capacity] = [this.recorder.sizeOf(addr), this.capacity(addr)];
      if (capacity < 0) this.recorder.forget(addr);
      else if (capacity < size || capacity > size + MAX_ROUNDING) this.recorder.correctSize(addr, capacity);
    }
  }

  private watch(member: Member, args: Args, stack: number, original: () => number): number {
    const { role } = member;
    const { addr = 0, size = 0, count = 1, out, oldSize } = args;
    if (addr !== 0 && !this.recorder.passes(() => this.check(addr, stack, member.sized ? oldSize : undefined)))
      return 0;
    if (!takes(role, 'size')) {
      this.recorder.released(addr, stack);
      return original();
    }
    const status = original();
    const result = out === undefined ? status : status === 0 ? this.word(out) : 0;
    // realloc(p, 0) may free p and return null. Any other null leaves p as it was.
    if (result !== 0 || (size === 0 && role === 'realloc')) this.recorder.released(addr, stack);
    if (result !== 0) {
      this.recorder.allocated(result, size * count, stack);
      this.extent.start = Math.min(this.extent.start, result);
      this.extent.end = Math.max(this.extent.end, result + size * count);
    }
    return status;
  }

  private check(addr: number, stack: number, claimedSize: number | undefined): void {
    const { recorder, plan } = this;
    const size = recorder.sizeOf(addr);
    if (plan.complete) {
      if (size === undefined || (claimedSize ?? size) !== size) recorder.reject(addr, stack, claimedSize);
    } else if (size === undefined) {
      if (this.capacity(addr) < 0) recorder.reject(addr, stack);
      // It may have been cut from a recorded buffer, by an inlined memalign.
      for (let lead = 8; lead <= MAX_ALIGNMENT_LEAD; lead += 8) {
        if ((recorder.sizeOf(addr - lead) ?? 0) > lead) recorder.forget(addr - lead);
      }
    }
  }

  private capacity(addr: number): number {
    return this.plan.dialect ? capacityOf({ word: (at) => this.word(at) }, this.plan.dialect, addr) : -1;
  }

  private word(addr: number): number {
    const { buffer } = this.ports.memory;
    return addr + 4 <= buffer.byteLength ? new DataView(buffer).getUint32(addr, true) : 0;
  }
}
