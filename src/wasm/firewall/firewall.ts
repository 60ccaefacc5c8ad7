// The firewall of a running module: it keeps the shadow as large as the heap, and judges the accesses that are flagged.
import type { Core } from '../../kmem/core.js';
import { RECOVERED } from '../../kmem/faults.js';
import { Granule } from '../../kmem/shadow.js';
import { BufState, Kmerr, Meta, roundUp, Size } from '../../layout/constants.js';
import type { Range } from '../../layout/image.js';
import { RECORDS } from '../../layout/records.js';
import type { BlockWatcher, PageSource } from '../attach/page-source.js';
import type { Hook, Ports } from '../attach/ports.js';
import type { WasmModule } from '../binary/module.js';
import { HEADER_BYTES } from '../find/header-loads.js';
import type { Replace } from '../survey.js';
import { AccessFlag } from './accesses.js';
import { isMapFlags, isPieceOfWideRead, MUNMAP_REMARK } from './harmless.js';
import { buffersHandedTo, type Handed } from './system-calls.js';

const { Bufctl, Root, Slab } = RECORDS;

const MAX_REMEMBERED = 1 << 16;

export class Firewall implements BlockWatcher {
  /** The shadow covers the addresses below this. */
  private limit = 0;
  /** For a program that goes on after a fault: the buffers that have had one, and the stacks that made one. */
  private readonly seenBuffers = new Set<string>();
  private readonly seenStacks = new Set<number>();
  private remarked = false;

  constructor(
    private readonly core: Core,
    private readonly ports: Ports,
    private readonly pages: PageSource,
    private readonly plan: Replace,
    private readonly takeStack: () => number,
    private readonly remark?: (text: string) => void,
  ) {}

  hooks(module: WasmModule): Record<string, Hook> {
    const hooks: Record<string, Hook> = {
      access: (addr, length, flags) => this.judge(addr >>> 0, length >>> 0, flags),
    };
    module.functions.slice(0, module.importedFunctions).forEach((func, index) => {
      const buffers = buffersHandedTo(func) ?? [];
      hooks[`import.${index}`] = (...signed) => {
        const args = signed.map((arg) => arg >>> 0);
        for (const buffer of buffers) this.judgeHanded(buffer, args);
        return 0;
      };
    });
    return hooks;
  }

  admit({ start, end }: Range): boolean {
    if (
      end > this.limit &&
      !this.cover(Math.min(this.pages.maxBytes, roundUp(2 * end, Size.WasmPage), Size.AddressSpace - Granule.Bytes))
    )
      return false;
    this.core.memory.renew();
    this.core.shadow.close(start, end - start);
    return true;
  }

  dismiss({ start, end }: Range): void {
    this.core.shadow.open(start, end - start);
  }

  /** Nothing is flagged from now on. */
  stop(): void {
    this.publish(this.core.shadow.base, 0);
  }

  /*
   * The inline check has no bound. It needs none, since the shadow ends below the limit that it covers: so for any address
   * in the memory, the byte that is read is in the memory too, if not in the shadow, and `check` then ignores it.
   */
  private cover(limit: number): boolean {
    const { shadow, memory } = this.core;
    const old = { start: shadow.base, end: shadow.base + this.limit / Granule.Bytes };
    const fresh = memory.backing.buffer.byteLength;
    const block = this.pages.take(limit / Granule.Bytes);
    if (!block) return false;
    memory.renew();
    // What the memory has only just grown by is zero already, and stays uncommitted.
    memory.bytes
      .fill(0, block.start, Math.min(block.end, Math.max(block.start, fresh) + Size.Page))
      .copyWithin(block.start, old.start, old.end);
    this.publish(block.start, limit);
    if (old.start !== 0) this.pages.giveBack(old);
    return (
      block.end <= limit ||
      limit >= this.pages.maxBytes - Granule.Bytes ||
      this.cover(Math.min(this.pages.maxBytes, 2 * limit, Size.AddressSpace - Granule.Bytes))
    );
  }

  private publish(base: number, limit: number): void {
    [this.core.shadow.base, this.limit] = [base, limit];
    this.ports.write('shadow', base);
    this.ports.write('shadowed', limit);
  }

  private judgeHanded({ pointer, writes, vectors, ...handed }: Handed, args: number[]): void {
    const [addr, length, flags] = [args[pointer], handed.length(args), writes ? AccessFlag.Write : 0];
    this.judge(addr, length, vectors ? 0 : flags);
    const view = new DataView(this.pages.buffer);
    for (let at = addr; vectors && at + 8 <= Math.min(addr + length, view.byteLength); at += 8)
      this.judge(view.getUint32(at, true), view.getUint32(at + 4, true), flags);
  }

  /** The bufctl of the buffer whose redzones, on either side, hold an address. */
  private ownerOf(addr: number): number {
    const { pages, meta, margin } = this.core;
    const slab = pages.slabAt(addr);
    if (slab === 0) return 0;
    const index = Math.floor(
      (addr - meta.words[slab + Slab.base] + Size.Lead + margin) / meta.words[slab + Slab.chunksize],
    );
    return pages.bufctlOf(slab, Math.max(0, Math.min(index, meta.words[slab + Slab.chunks] - 1)));
  }

  private judge(addr: number, length: number, flags: number): 0 {
    const end = Math.min(addr + length, this.limit);
    const bad = this.core.shadow.firstClosed(addr, end);
    if (bad >= end || !this.pages.owns(bad)) return 0;
    const ctl = this.ownerOf(bad);
    const { words } = this.core.meta;
    const state = ctl && words[ctl + Bufctl.state];
    const offset = bad - words[ctl + Bufctl.addr];
    if (state === BufState.Allocated && offset >= 0 && offset < words[ctl + Bufctl.size]) return 0;
    const header = length === 4 && (this.plan.inlinedMemalign || (offset < 0 && offset >= -HEADER_BYTES));
    if (flags & AccessFlag.Inlined && header) return 0;
    if (!(flags & AccessFlag.Write)) {
      if (state === BufState.Allocated && offset >= 0 && this.isWideRead(addr, length)) return 0;
      if (state === BufState.Freed && flags & AccessFlag.MapFlags && this.isMunmap(addr, ctl)) return 0;
    }

    const code = (state === BufState.Freed ? Kmerr.StaleRead : Kmerr.BadRead) + (flags & AccessFlag.Write);
    this.raise(code, addr, length, state === BufState.Unused ? 0 : ctl);
    return 0;
  }

  private isWideRead(addr: number, length: number): boolean {
    const [from, bytes] = ['copyFrom', 'copyBytes'].map((name) => (this.ports.read(name) ?? 0) >>> 0);
    return isPieceOfWideRead(addr, length, from, bytes) && this.core.shadow.firstClosed(from, from + 1) > from;
  }

  private isMunmap(addr: number, ctl: number): boolean {
    const { meta, audited } = this.core;
    const justFreed = !audited || meta.float(ctl + Bufctl.serial) === meta.float(Meta.Root + Root.serial);
    if (!justFreed || !isMapFlags(addr, meta.words[ctl + Bufctl.addr], meta.words[ctl + Bufctl.size])) return false;
    if (!this.remarked) this.remark?.(MUNMAP_REMARK);
    return (this.remarked = true);
  }

  private raise(code: Kmerr, addr: number, length: number, ctl: number): void {
    const { meta, settings, faults } = this.core;
    const isNews = <T>(seen: Set<T>, key: T): boolean => {
      if (seen.size === MAX_REMEMBERED) seen.clear();
      return !settings.noAbort || (!seen.has(key) && seen.add(key).size > 0);
    };
    // A loop that has gone wrong comes here for every byte, and a stack is slow to take.
    if (!isNews(this.seenBuffers, `${code} ${ctl} ${ctl && this.core.audited && meta.float(ctl + Bufctl.allocTime)}`))
      return;
    const stack = this.takeStack();
    try {
      if (isNews(this.seenStacks, stack)) faults.raise(code, addr, stack, length, 0, ctl);
    } catch (error) {
      if (error !== RECOVERED) throw error;
    }
  }
}
