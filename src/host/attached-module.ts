import type { Settings } from '../kmem/options.js';
import type { Range, Roots } from '../layout/image.js';
import { type ModuleOrigin, WasmSymbols } from '../symbols/wasm-symbols.js';
import { Attachment } from '../wasm/attach/attachment.js';
import type { Hook } from '../wasm/attach/ports.js';
import type { Rewritten } from '../wasm/rewrite/rewrite.js';
import { urlOfModule } from './engine-stacks.js';
import { LiveHeap } from './live-heap.js';

/** A leaf function may use this much below the stack pointer without moving it. */
const RED_ZONE = 128;

export interface ModuleOptions {
  origin: ModuleOrigin;
  settings: Settings;
  thread: number;
  onFault: () => never;
  hooks?: Record<string, Hook>;
  fastPaths?: boolean;
}

/** One instance of a rewritten module, on the debugging allocator. */
export class AttachedModule {
  readonly attachment: Attachment;
  readonly heap: LiveHeap;
  private readonly stackTop: number | undefined;

  constructor(
    private readonly rewritten: Rewritten,
    instance: WebAssembly.Instance,
    { origin, hooks = {}, ...options }: ModuleOptions,
  ) {
    const outerStack = (inside: number, exact: boolean): number =>
      this.heap.stacks.outsideEntry(inside, exact, outerStack);
    this.attachment = new Attachment(rewritten, instance, { ...options, moduleId: 0, outerStack, hooks });
    const { ports, kmem } = this.attachment;
    let symbols: WasmSymbols | undefined;
    this.heap = new LiveHeap(kmem.core, origin.name);
    this.heap.modules.push(() => (symbols ??= new WasmSymbols(rewritten.original, origin)));
    this.heap.stacks.module = { url: urlOfModule(() => ports.function('trap')?.()), id: 0, rewritten };
    this.heap.roots = () => this.roots();
    this.stackTop = ports.read('stackPointer');
  }

  /** The roots as they are now. They lack whatever wasm locals and JavaScript hold. */
  roots(): Roots {
    const { ports, pages } = this.attachment;
    const { stackTop } = this;
    const values = this.rewritten.original.globals.flatMap((_, index) => ports.read(`global.${index}`) ?? []);
    const dead: Range[] = pages.territory.map((range) => ({ ...range }));
    const [pointer, lowWater] = [ports.read('stackPointer'), ports.read('lowWater')];
    if (stackTop === undefined || pointer === undefined || pointer > stackTop) return { complete: false, values, dead };
    if (lowWater !== undefined && lowWater <= pointer)
      dead.push({ start: Math.max(0, lowWater - RED_ZONE), end: pointer });
    const stack = { start: Math.max(0, Math.min(pointer, lowWater ?? pointer) - RED_ZONE), end: stackTop };
    return { complete: false, values, dead, stack };
  }
}
