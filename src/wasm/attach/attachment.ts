import type { FaultHandler } from '../../kmem/faults.js';
import { Kmem } from '../../kmem/kmem.js';
import type { Backing } from '../../kmem/memory.js';
import { MetaStore, wasmStorage } from '../../kmem/meta.js';
import { Recorder } from '../../kmem/recorder.js';
import type { Settings } from '../../kmem/settings.js';
import { mallocAlignment } from '../../kmem/size-classes.js';
import { Kmf, Size } from '../../layout/constants.js';
import type { Range } from '../../layout/image.js';
import { Companion } from '../fast/companion.js';
import { FastPaths } from '../fast/fast-paths.js';
import { HEADER_BYTES } from '../find/header-loads.js';
import { familyFinder } from '../find/partners.js';
import { Firewall } from '../firewall/firewall.js';
import type { Rewritten } from '../rewrite/rewrite.js';
import { ContextStacks, type OuterStack, type StackSource } from './context-stacks.js';
import { PageSource } from './page-source.js';
import { type Hook, Ports } from './ports.js';
import { Recording } from './recording.js';
import { Replacement } from './replacement.js';
import { steppingAside } from './rollback.js';
import { inertStatics } from './statics.js';

export interface AttachOptions {
  settings: Settings;
  thread: number;
  onFault: FaultHandler;
  outerStack: OuterStack;
  /** Takes the running stack from the engine. */
  takeStack: () => number;
  hooks: Record<string, Hook>;
  /** False runs every call through the allocator itself, which is how the fast paths are tested against it. */
  fastPaths?: boolean;
}

/** The number by which frames name the module that a heap belongs to. */
export const OWN_MODULE = 0;
/** With fewer, a stack may end before its operator new or delete. */
const FAMILY_FRAMES = 8;

/** A heap behind one instance of a rewritten module. */
export class Attachment {
  readonly ports: Ports;
  readonly kmem: Kmem;
  private readonly metaMemory = new WebAssembly.Memory({ initial: 0 });
  private readonly pages?: PageSource;
  private readonly recording?: Recording;
  readonly contexts?: ContextStacks;
  private readonly firewall?: Firewall;
  private hooks: Record<string, Hook> = {};
  private steppedAside = false;

  constructor(
    private readonly rewritten: Rewritten,
    instance: WebAssembly.Instance,
    options: AttachOptions,
  ) {
    const { plan, context, original } = rewritten;
    const { onFault, thread, outerStack } = options;
    const { maxPages = Size.AddressSpace / Size.WasmPage } = rewritten;
    const ports = (this.ports = new Ports(instance));
    this.pages = plan.mode === 'replace' ? new PageSource(ports, plan, maxPages * Size.WasmPage) : undefined;
    const watched: Backing = {
      get buffer() {
        return ports.memory.buffer;
      },
      grow: () => undefined,
    };
    const settings = this.pages
      ? options.settings
      : { ...options.settings, flags: options.settings.flags & (Kmf.Audit | Kmf.Contents) };
    this.kmem = new Kmem({
      backing: this.pages ?? watched,
      settings,
      alignment: mallocAlignment,
      onFault,
      thread,
      meta: new MetaStore(wasmStorage(this.metaMemory)),
    });

    const { core } = this.kmem;
    const read = ports.function<number[]>('context');
    this.contexts = context && read && new ContextStacks(core, context, OWN_MODULE, read, outerStack);
    const empty = core.stacks.intern([]);
    const stacks: StackSource = this.contexts ?? { stackOf: () => empty };
    if (plan.mode === 'record') {
      this.recording = new Recording(new Recorder(this.kmem), plan, stacks, ports);
      this.connect({ ...this.recording.hooks(), ...options.hooks });
    } else if (this.pages) {
      const replacement = new Replacement(this.kmem, plan, stacks, this.pages);
      if (settings.flags & Kmf.Firewall)
        this.pages.watcher = this.firewall = new Firewall(core, ports, this.pages, plan, options.takeStack);
      const familyOf =
        core.audited && (context?.frames ?? 0) >= FAMILY_FRAMES ? familyFinder(original, plan.graph) : undefined;
      if (this.contexts && familyOf) [this.contexts.familyOf, this.kmem.checksFamilies] = [familyOf, true];
      this.connect(
        { ...replacement.hooks(), ...this.firewall?.hooks(original), ...options.hooks },
        options.fastPaths === false ? undefined : replacement.padding,
      );
    }
  }

  /** Runs the module's start function, if the rewriter held it back. */
  start(): void {
    this.ports.function('start')?.();
  }

  /** Whether the program has rolled its memory back, after which nothing is checked. Ask between calls into it. */
  rolledBack(): boolean {
    const { pages, ports, rewritten } = this;
    if (this.steppedAside || !pages?.rollback.happened() || rewritten.plan.mode !== 'replace') return this.steppedAside;
    this.firewall?.stop();
    this.connect({ ...this.hooks, ...steppingAside(rewritten.plan, ports, pages.territory) });
    return (this.steppedAside = true);
  }

  /** Makes the records ready to be read, and returns the memory outside the buffers that can hold no root. */
  settle(): Range[] {
    this.recording?.reconcile();
    // The old allocator's headers lie at either end, and their sizes look like addresses.
    const margin = this.pages ? HEADER_BYTES : 0;
    const territory =
      (this.pages ?? this.recording)?.territory.map(({ start, end }) => ({
        start: start - margin,
        end: end + margin,
      })) ?? [];
    return [...territory, ...inertStatics(this.rewritten, this.ports.memory.buffer)];
  }

  /** `padding` is what to add to each request in the fast paths. Without it there are none. */
  private connect(hooks: Record<string, Hook>, padding?: number): void {
    const { kmem, ports, rewritten } = this;
    this.hooks = hooks;
    const companion = new Companion(this.metaMemory);
    const slow = new Map(rewritten.hooks.map(({ name, arity }) => [name, companion.import(hooks[name], arity)]));
    const fast =
      padding === undefined ? undefined : FastPaths.of(kmem, companion, ports.memory, this.contexts?.record, padding);
    for (const [name, callee] of slow) {
      const member = rewritten.plan.members.find(({ func }) => name === `member.${func}`);
      companion.export(name, (member && fast?.define(member, callee)) ?? callee);
    }
    ports.connect(rewritten.hooks, companion.instantiate());
  }
}
