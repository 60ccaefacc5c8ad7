/* eslint-disable @typescript-eslint/unbound-method -- a method is passed only to mark where a stack starts */
import type { Runtime } from './runtime.js';

export interface ViewType<View> {
  readonly BYTES_PER_ELEMENT?: number;
  new (buffer: ArrayBuffer, byteOffset: number, length: number): View;
}

/** An allocation as an object, for `using` and for typed views. */
export class HeapBuffer {
  private freed = false;

  /** @internal */
  constructor(
    private readonly runtime: Runtime,
    readonly addr: number,
    readonly size: number,
    private readonly release: (stack: number) => void,
  ) {}

  /** A typed array or a DataView of it. Like any view of a WebAssembly.Memory, it lasts only until that grows. */
  view<View>(type: ViewType<View>): View {
    const { buffer } = this.runtime.kmem.core.memory.backing;
    return new type(buffer as ArrayBuffer, this.addr, Math.floor(this.size / (type.BYTES_PER_ELEMENT ?? 1)));
  }

  free(): void {
    this.freed = true;
    this.release(this.runtime.stack(this.free));
  }

  /** Frees it, unless that has been done. */
  [Symbol.dispose](): void {
    if (!this.freed) this.free();
  }
}
