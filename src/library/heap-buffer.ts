/* eslint-disable @typescript-eslint/unbound-method -- a method is passed only to mark where a stack starts */
import type { ManagedMemory } from '../kmem/memory.js';
import { BufState, Kmerr } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import { isMemory } from '../runtime/kinds.js';
import { checkInteger } from './arguments.js';
import type { Runtime } from './runtime.js';

const { Bufctl, Cache } = RECORDS;
/** What each adds to the code of a fault. */
const READ = 0;
const WRITE = 1;

export interface ViewType<View> {
  readonly BYTES_PER_ELEMENT?: number;
  new (buffer: ArrayBuffer, byteOffset: number, length: number): View;
}

/**
 * An allocation as an object, for `using`, typed views and checked access. The accessors are little-endian and take a
 * byte offset. With debugging on, one that strays outside the buffer or comes after its free throws a HeapError.
 */
export class HeapBuffer {
  private freed = false;
  private readonly memory: ManagedMemory;
  private readonly checked: boolean;
  /** Where there is nothing to check, and the memory cannot move. */
  private readonly direct: DataView | undefined;
  /** Tells this allocation from a later one at its address. */
  private readonly identity: number;

  /** @internal */
  constructor(
    private readonly runtime: Runtime,
    readonly addr: number,
    readonly size: number,
    private readonly release: (stack: number) => void,
  ) {
    this.memory = runtime.kmem.core.memory;
    this.checked = runtime.kmem.core.guarded;
    this.direct = this.checked || isMemory(runtime.handle.memory) ? undefined : this.memory.data;
    this.identity = this.checked ? this.identityOf(this.bufctl()) : 0;
  }

  /** A typed array or a DataView of it, which is not checked. Like any view of a WebAssembly.Memory, it lasts only until that grows. */
  view<View>(type: ViewType<View>): View {
    const { buffer } = this.memory.backing;
    return new type(buffer as ArrayBuffer, this.addr, Math.floor(this.size / (type.BYTES_PER_ELEMENT ?? 1)));
  }

  getInt8(offset: number): number {
    return this.data(offset, 1, READ).getInt8(this.addr + offset);
  }

  setInt8(offset: number, value: number): void {
    this.data(offset, 1, WRITE).setInt8(this.addr + offset, value);
  }

  getUint8(offset: number): number {
    return this.data(offset, 1, READ).getUint8(this.addr + offset);
  }

  setUint8(offset: number, value: number): void {
    this.data(offset, 1, WRITE).setUint8(this.addr + offset, value);
  }

  getInt16(offset: number): number {
    return this.data(offset, 2, READ).getInt16(this.addr + offset, true);
  }

  setInt16(offset: number, value: number): void {
    this.data(offset, 2, WRITE).setInt16(this.addr + offset, value, true);
  }

  getUint16(offset: number): number {
    return this.data(offset, 2, READ).getUint16(this.addr + offset, true);
  }

  setUint16(offset: number, value: number): void {
    this.data(offset, 2, WRITE).setUint16(this.addr + offset, value, true);
  }

  getInt32(offset: number): number {
    return this.data(offset, 4, READ).getInt32(this.addr + offset, true);
  }

  setInt32(offset: number, value: number): void {
    this.data(offset, 4, WRITE).setInt32(this.addr + offset, value, true);
  }

  getUint32(offset: number): number {
    return this.data(offset, 4, READ).getUint32(this.addr + offset, true);
  }

  setUint32(offset: number, value: number): void {
    this.data(offset, 4, WRITE).setUint32(this.addr + offset, value, true);
  }

  getFloat32(offset: number): number {
    return this.data(offset, 4, READ).getFloat32(this.addr + offset, true);
  }

  setFloat32(offset: number, value: number): void {
    this.data(offset, 4, WRITE).setFloat32(this.addr + offset, value, true);
  }

  getFloat64(offset: number): number {
    return this.data(offset, 8, READ).getFloat64(this.addr + offset, true);
  }

  setFloat64(offset: number, value: number): void {
    this.data(offset, 8, WRITE).setFloat64(this.addr + offset, value, true);
  }

  getBigInt64(offset: number): bigint {
    return this.data(offset, 8, READ).getBigInt64(this.addr + offset, true);
  }

  setBigInt64(offset: number, value: bigint): void {
    this.data(offset, 8, WRITE).setBigInt64(this.addr + offset, value, true);
  }

  getBigUint64(offset: number): bigint {
    return this.data(offset, 8, READ).getBigUint64(this.addr + offset, true);
  }

  setBigUint64(offset: number, value: bigint): void {
    this.data(offset, 8, WRITE).setBigUint64(this.addr + offset, value, true);
  }

  free(): void {
    this.freed = true;
    this.release(this.runtime.stack(this.free));
  }

  /** Frees it, unless that has been done. */
  [Symbol.dispose](): void {
    if (!this.freed) this.free();
  }

  private data(offset: number, width: number, direction: number): DataView {
    return this.direct ?? this.currentData(offset, width, direction);
  }

  private currentData(offset: number, width: number, direction: number): DataView {
    if (this.checked) this.check(offset, width, direction);
    this.memory.refresh();
    return this.memory.data;
  }

  private bufctl(): number {
    const { pages, meta } = this.runtime.kmem.core;
    const slab = pages.slabAt(this.addr);
    const ctl = slab && pages.bufctlOf(slab, Math.max(0, pages.chunkAt(slab, this.addr)));
    return ctl && meta.words[ctl + Bufctl.addr] === this.addr ? ctl : 0;
  }

  private identityOf(ctl: number): number {
    const { meta } = this.runtime.kmem.core;
    if (ctl === 0) return 0;
    const audited = meta.words[meta.words[ctl + Bufctl.cache] + Cache.bufctlWords] === Bufctl.WORDS;
    if (meta.words[ctl + Bufctl.state] !== BufState.Allocated) return -1;
    return audited ? meta.float(ctl + Bufctl.allocTime) : 1;
  }

  private check(offset: number, width: number, direction: number): void {
    const ctl = this.bufctl();
    const stale = this.freed || this.identityOf(ctl) !== this.identity;
    if (!stale && offset >>> 0 === offset && offset + width <= this.size) return;
    checkInteger(offset, 'the offset', -(2 ** 32), 2 ** 32);
    const { kmem } = this.runtime;
    const code = (stale ? Kmerr.StaleRead : Kmerr.BadRead) + direction;
    this.runtime.run(() =>
      kmem.tolerating(() => kmem.core.faults.raise(code, this.addr + offset, 0, width, 0, ctl), undefined),
    );
  }
}
