import type { FaultHandler } from '../../kmem/faults.js';
import { Kmem } from '../../kmem/kmem.js';
import type { Settings } from '../../kmem/options.js';
import { Size } from '../../layout/constants.js';
import type { Rewritten } from '../rewrite/rewrite.js';
import { ContextStacks, type OuterStack } from './context-stacks.js';
import { PageSource } from './page-source.js';
import { type Hook, Ports } from './ports.js';
import { Replacement, type StackSource } from './replacement.js';

export interface AttachOptions {
  settings: Settings;
  /** The number by which frames name the module. */
  moduleId: number;
  thread: number;
  onFault: FaultHandler;
  outerStack: OuterStack;
  hooks: Record<string, Hook>;
}

/** A heap behind one instance of a rewritten module. */
export class Attachment {
  readonly ports: Ports;
  readonly kmem: Kmem;
  readonly pages: PageSource;

  constructor(rewritten: Rewritten, instance: WebAssembly.Instance, options: AttachOptions) {
    const { plan, context, original } = rewritten;
    const { settings, moduleId, thread, onFault, outerStack } = options;
    const { maxPages = Size.AddressSpace / Size.WasmPage } = original.memories[0];
    this.ports = new Ports(instance);
    this.pages = new PageSource(this.ports, plan, maxPages * Size.WasmPage);
    this.kmem = new Kmem({ backing: this.pages, settings, onFault, thread });

    const { stacks: table } = this.kmem.core;
    const read = this.ports.function<number[]>('context');
    const empty = table.intern([]);
    const stacks: StackSource =
      context && read
        ? new ContextStacks(table, context, moduleId, settings.auditFrames, read, outerStack)
        : { stackOf: () => empty };
    const hooks = new Replacement(this.kmem, plan, stacks, this.pages).hooks();
    this.ports.connect(rewritten.hooks, { ...hooks, ...options.hooks });
  }

  /** Runs the module's start function, if the rewriter held it back. */
  start(): void {
    this.ports.function('start')?.();
  }
}
