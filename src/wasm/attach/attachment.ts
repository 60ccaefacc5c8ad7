import type { FaultHandler } from '../../kmem/faults.js';
import { Kmem } from '../../kmem/kmem.js';
import { MetaStore, wasmStorage } from '../../kmem/meta.js';
import type { Settings } from '../../kmem/options.js';
import { Size } from '../../layout/constants.js';
import { Companion } from '../fast/companion.js';
import { FastPaths } from '../fast/fast-paths.js';
import type { Rewritten } from '../rewrite/rewrite.js';
import { ContextStacks, type OuterStack } from './context-stacks.js';
import { PageSource } from './page-source.js';
import { type Hook, Ports } from './ports.js';
import { Replacement } from './replacement.js';

export interface AttachOptions {
  settings: Settings;
  /** The number by which frames name the module. */
  moduleId: number;
  thread: number;
  onFault: FaultHandler;
  outerStack: OuterStack;
  hooks: Record<string, Hook>;
  /** False runs every call through the allocator itself, which is how the fast paths are tested against it. */
  fastPaths?: boolean;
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
    const metaMemory = new WebAssembly.Memory({ initial: 0 });
    const meta = new MetaStore(wasmStorage(metaMemory));
    this.kmem = new Kmem({ backing: this.pages, settings, onFault, thread, meta });

    const { core } = this.kmem;
    const read = this.ports.function<number[]>('context');
    const contexts = context && read && new ContextStacks(core, context, moduleId, read, outerStack);
    const empty = core.stacks.intern([]);
    const replacement = new Replacement(this.kmem, plan, contexts ?? { stackOf: () => empty }, this.pages);
    const hooks = { ...replacement.hooks(), ...options.hooks };
    const companion = new Companion(metaMemory);
    const slow = new Map(rewritten.hooks.map(({ name, arity }) => [name, companion.import(hooks[name], arity)]));
    const fast =
      options.fastPaths === false
        ? undefined
        : FastPaths.of(this.kmem, companion, this.ports.memory, contexts?.record, replacement.padding);
    for (const [name, callee] of slow) {
      const member = plan.members.find(({ func }) => name === `member.${func}`);
      companion.export(name, (member && fast?.define(member, callee)) ?? callee);
    }
    this.ports.connect(rewritten.hooks, companion.instantiate());
  }

  /** Runs the module's start function, if the rewriter held it back. */
  start(): void {
    this.ports.function('start')?.();
  }
}
