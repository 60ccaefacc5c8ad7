import { types } from 'node:util';
import { type Finding, sourceKey } from '../../analysis/finding.js';
import type { Settings } from '../../kmem/settings.js';
import { BufState } from '../../layout/constants.js';
import { isPoison } from '../../layout/guards.js';
import type { ModuleOrigin } from '../../symbols/wasm-symbols.js';
import { Target } from '../../target/target.js';
import { Extern } from '../../wasm/binary/module.js';
import { ValType } from '../../wasm/binary/opcodes.js';
import type { Rewritten } from '../../wasm/rewrite/rewrite.js';
import { protectWasi } from '../engine-flags.js';
import type { ExitCheck } from '../exit-checks.js';
import { HeapError } from '../heap-error.js';
import type { DumpPlace, LiveHeap, Occasion, Outcome } from '../live-heap.js';
import { THREAD } from '../settings.js';
import type { SnapshotPlan, Snapshotter } from '../snapshots.js';
import { isCollecting, offerOutcome } from '../testing/collector.js';
import { AttachedModule } from './attached-module.js';
import { EntryGuards, type EntryWatcher } from './entry-guards.js';
import { StackDrift } from './stack-drift.js';

export interface InstanceOptions {
  origin: ModuleOrigin;
  settings: Settings;
  jsStacks: number;
  /** Where dumps go; undefined for nowhere. */
  directory: string | undefined;
  /** The file for the one dump that the user asked for, if any. */
  claimFile?(): string | undefined;
  leaks?: boolean;
  snapshots?: SnapshotPlan;
  /** Whether a finding is one that the user does not know of yet. */
  matters?(finding: Finding): boolean;
  /** Gets each outcome that has something new in it. A fault is thrown at the program as well. */
  report(outcome: Outcome, occasion: Occasion['reason'], last?: boolean): void;
  /** Gets what the user should know, though it is no finding. */
  remark(text: string): void;
  /** Whether a thrown fault's message is one line, since `report` has printed the rest. */
  briefErrors: boolean;
}

/** A program that catches its faults and goes on must not fill the disk. */
const MAX_DUMPS = 3;
const MAX_TEST_DUMPS = 20;
const SITE_FRAMES = 4;

const isTable = (value: unknown): value is object =>
  Object.prototype.toString.call(value) === '[object WebAssembly.Table]';
const isTrap = (error: unknown): error is Error => types.isNativeError(error) && error.name === 'RuntimeError';

/** An instance that JavaScript drives, with its heap and the watch on its entries. */
export class CheckedInstance implements ExitCheck, EntryWatcher {
  readonly module: AttachedModule;
  readonly heap: LiveHeap;
  readonly snapshotter: Snapshotter | undefined;
  readonly stackPointer: (() => number) | undefined;
  early?: EntryWatcher['early'];
  args: unknown[] = [];
  private readonly drift: StackDrift;
  private readonly reported = new Set<string>();
  private readonly trapsSeen = new WeakSet<object>();
  private readonly trapStacks = new Set<number>();
  private dumps = 0;
  private stopped = false;
  /** Set while a fault's exception passes through the module. C++ answers it with an abort, which is no news. */
  private unwinding = false;

  constructor(
    rewritten: Rewritten,
    instance: WebAssembly.Instance,
    imports: unknown[],
    private readonly options: InstanceOptions,
  ) {
    const { origin, settings, jsStacks, snapshots } = options;
    this.module = new AttachedModule(rewritten, instance, {
      origin,
      settings,
      jsStacks,
      snapshots,
      thread: THREAD,
      hooks: {},
      onFault: (fault) => this.fault(fault),
    });
    const { heap, attachment } = this.module;
    this.heap = heap;
    this.snapshotter = this.module.snapshotter;
    this.stackPointer = this.module.stackPointer;
    this.drift = new StackDrift(() => heap.stacks.here());
    heap.details = () => ({
      drift: this.drift.findings((stack) => this.runsMain(stack)),
      passed: this.passed(),
    });

    const { contexts } = attachment;
    if (options.leaks && jsStacks === 1 && contexts)
      this.early = (call) => contexts.counting(call, () => heap.stacks.here(heap.stacks.depth));

    const exports = { ...attachment.ports.ownExports };
    // A module that takes function references would refuse a guard.
    if (!rewritten.original.types.some(({ params }) => params.includes(ValType.FuncRef))) {
      const guards = new EntryGuards(this);
      for (const [name, value] of Object.entries(exports))
        if (typeof value === 'function') exports[name] = guards.guard(value as () => unknown);
      // The first table is the one of function pointers. Others hold JavaScript's own values.
      const exported = rewritten.original.exports.find(({ kind, index }) => kind === Extern.Table && index === 0);
      const table = exported ? exports[exported.name] : imports.find(isTable);
      if (table && rewritten.original.elements.length > 0) guards.own(table);
    }
    if ('_start' in exports) protectWasi();
    Object.defineProperty(instance, 'exports', {
      value: Object.freeze(Object.setPrototypeOf(exports, null)),
      configurable: true,
    });
  }

  entering(): void {
    this.unwinding = false;
    if (this.stopped || !this.module.attachment.rolledBack()) return;
    this.stopped = true;
    this.options.remark(
      `${this.options.origin.name} was checked only until the program restored its memory from a copy`,
    );
  }

  stackMoved(callee: unknown, from: number, to: number): void {
    this.drift.moved(callee, from, to);
  }

  threw(error: unknown): void {
    if (!isTrap(error) || this.unwinding || this.trapsSeen.has(error)) return;
    this.trapsSeen.add(error);
    const { stacks } = this.module.heap;
    const stack = stacks.ofError(error, true);
    if (this.trapStacks.has(stack)) return;
    this.trapStacks.add(stack);
    this.examine({ reason: 'trap', trap: { message: error.message, stack } }, () => this.nextPlace());
  }

  check(last: boolean): void {
    const { directory } = this.options;
    // A dump of a fault is worth more than one of the exit after it.
    this.examine(
      { reason: 'exit', checkLeaks: this.options.leaks === true && (last || !isCollecting()) },
      () => ({ file: last && this.dumps === 0 ? this.options.claimFile?.() : undefined, directory }),
      last,
    );
  }

  verify(): Finding[] {
    this.entering();
    if (this.stopped) return [];
    const { findings } = this.module.heap.examine({ reason: 'request' }, {});
    for (const finding of findings) this.isNew(finding);
    return findings;
  }

  private examine(occasion: Occasion, place: () => DumpPlace, last = false): void {
    this.entering();
    if (this.stopped) return;
    this.options.report(
      this.module.heap.examine(occasion, place(), (finding) => this.isNew(finding), true),
      occasion.reason,
      last,
    );
  }

  private passed(): number[] {
    return this.args.flatMap((arg) => (typeof arg === 'number' ? arg >>> 0 : []));
  }

  private isNew(finding: Finding): boolean {
    // One function may go wrong on two lines.
    const { fingerprint, kind, written, stacks } = finding;
    const blamed = kind === 'leak' || written ? stacks.alloc : stacks.at;
    const key = fingerprint + sourceKey((blamed ?? []).filter(({ library }) => !library).slice(0, SITE_FRAMES));
    if (this.reported.has(key)) return false;
    this.reported.add(key);
    return this.options.matters?.(finding) ?? true;
  }

  private nextPlace(): DumpPlace {
    const { directory } = this.options;
    return ++this.dumps > (isCollecting() ? MAX_TEST_DUMPS : MAX_DUMPS)
      ? {}
      : { file: this.dumps === 1 ? this.options.claimFile?.() : undefined, directory };
  }

  private fault(fault: number): void {
    const { kmem } = this.module.attachment;
    const { faults, settings } = kmem.core;
    const stale = this.passed().find((addr) => kmem.stateOf(addr) === BufState.Freed);
    if (stale !== undefined && isPoison(faults.addressOf(fault))) faults.blame(fault, stale);
    let news = false;
    const outcome = this.heap.reportFault(fault, (finding) => {
      news = this.isNew(finding);
      return news ? this.nextPlace() : {};
    });
    if (news) this.options.report(outcome, 'fault');
    // Each test that meets it must fail.
    else offerOutcome(outcome);
    if (settings.noAbort) return;
    this.unwinding = true;
    throw new HeapError(outcome, this.options.briefErrors && !isCollecting());
  }

  private runsMain(stack: number): boolean {
    return new Target(this.module.heap.bareImage()).stacks.frames(stack).some((frame) => frame.function === 'callMain');
  }
}
