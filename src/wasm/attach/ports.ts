import { Extern, MAGIC_AND_VERSION, SectionId } from '../binary/module.js';
import { Writer } from '../binary/writer.js';
import { EXPORT_PREFIX, i32s, writeType } from '../rewrite/additions.js';
import type { Rewritten } from '../rewrite/rewrite.js';

export type Hook = (...args: number[]) => number;

// Taken now, since the load hook replaces them later.
const { Instance, Module } = WebAssembly;

/** What the rewriter exported from one instance, for kmdb's own use. */
export class Ports {
  readonly memory: WebAssembly.Memory;
  private readonly exports: WebAssembly.Exports;
  private readonly attached: WebAssembly.Global;

  constructor(instance: WebAssembly.Instance) {
    this.exports = instance.exports;
    this.memory = this.exports[`${EXPORT_PREFIX}memory`] as WebAssembly.Memory;
    this.attached = this.exports[`${EXPORT_PREFIX}attached`] as WebAssembly.Global;
  }

  /** The exports that the program expects. */
  get ownExports(): WebAssembly.Exports {
    const own = Object.entries(this.exports).filter(([name]) => !name.startsWith(EXPORT_PREFIX));
    return Object.freeze(Object.assign(Object.create(null) as WebAssembly.Exports, Object.fromEntries(own)));
  }

  function<T = number>(name: string): ((...args: number[]) => T) | undefined {
    return this.exports[EXPORT_PREFIX + name] as ((...args: number[]) => T) | undefined;
  }

  global(name: string): WebAssembly.Global | undefined {
    return this.exports[EXPORT_PREFIX + name] as WebAssembly.Global | undefined;
  }

  /** An i32 global, as unsigned. */
  read(name: string): number | undefined {
    const global = this.global(name);
    return global && (global.value as number) >>> 0;
  }

  /** Runs a member's original body. */
  callOriginal(func: number, args: readonly number[]): number {
    this.attached.value = 0;
    try {
      return (this.function(`member.${func}`)?.(...args) ?? 0) >>> 0;
    } finally {
      this.attached.value = 1;
    }
  }

  /** Fills the table of hooks. A table holds only wasm functions, so each hook passes through a tiny module first. */
  connect(slots: Rewritten['hooks'], hooks: Record<string, Hook>): void {
    const out = new Writer().bytes(MAGIC_AND_VERSION);
    const section = (id: SectionId, entry: (index: number) => void): Writer =>
      out.byte(id).sized(() => {
        out.unsigned(slots.length);
        slots.forEach((_, index) => entry(index));
      });
    section(SectionId.Type, (i) => writeType(out, i32s(slots[i].arity), i32s(1)));
    section(SectionId.Import, (i) => out.name('hooks').name(slots[i].name).op(Extern.Function, i));
    section(SectionId.Export, (i) => out.name(slots[i].name).op(Extern.Function, i));
    const wrapped = new Instance(new Module(out.finish()), { hooks }).exports;
    const table = this.exports[`${EXPORT_PREFIX}hooks`] as WebAssembly.Table;
    slots.forEach(({ name }, slot) => table.set(slot, wrapped[name]));
    this.attached.value = 1;
  }
}
