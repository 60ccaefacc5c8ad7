import { basename, resolve } from 'node:path';
import type { Finding } from '../../analysis/finding.js';
import type { Settings } from '../../kmem/settings.js';
import { InputError, messageOf } from '../../layout/errors.js';
import type { Roots } from '../../layout/image.js';
import type { WasmModule } from '../../wasm/binary/module.js';
import type { NamedByHand } from '../../wasm/find/named.js';
import { NATIVE } from '../../wasm/native.js';
import { cannotCheck, prepare } from '../../wasm/prepare.js';
import type { Rewritten } from '../../wasm/rewrite/rewrite.js';
import { optimiseAtOnce, tuneEngine } from '../engine-flags.js';
import { AttachedModule } from '../instance/attached-module.js';
import type { DumpPlace, Outcome } from '../live-heap.js';
import { studyFile } from '../module-file.js';
import type { ModuleEvent } from '../run/run-log.js';
import { moduleEvent } from '../run/summary.js';
import type { SnapshotPlan } from '../snapshots.js';
import { loadTriage, type TriageFiles } from '../triage-files.js';
import { checkCommand, System, type SystemOptions } from './system.js';

export interface ProgramOptions extends SystemOptions {
  path: string;
  settings: Settings;
  allocator?: NamedByHand;
  leaks: boolean;
  place: DumpPlace;
  triage?: TriageFiles;
  snapshots?: SnapshotPlan;
  quiet?: boolean;
  fastPaths?: boolean;
  /** Whether the process runs nothing else. */
  alone?: boolean;
}

interface Ending extends Outcome {
  /** The program's own, if it got as far as exiting. */
  status?: number;
}

export interface ProgramResult extends Ending {
  module: ModuleEvent;
  /** Those that the user already knows of. */
  dismissed: Finding[];
  remarks: string[];
}

/** Unwinds the program once its end is known. */
class Stop extends Error {}

function rewriteProgram({ path, settings, allocator, leaks, place }: ProgramOptions): Rewritten {
  const options = { settings, allocator, hosted: false, exitRoots: leaks || place.file !== undefined };
  const { survey, rewritten } = studyFile(path, (bytes) => prepare(bytes, options));
  if (survey.mode === 'untouched' || !rewritten) throw cannotCheck(path, survey);
  checkCommand(rewritten.original, path);
  return rewritten;
}

/** One run of a WASI program on the debugging allocator. */
class Run {
  private readonly system: System;
  private readonly module: AttachedModule;
  private readonly entry: () => void;
  /** Addresses that only libc's start-up code or a wasm local holds. */
  private readonly held = new Set<number>();
  private exit?: { status: number; roots: Roots };
  private result?: Ending;

  constructor(
    private readonly options: ProgramOptions,
    rewritten: Rewritten,
    private readonly matters: (finding: Finding) => boolean,
  ) {
    const { path, settings, place } = options;
    this.system = new System(rewritten.original, options, {
      exit: (status) => this.beginExit(status),
      received: (...addresses) => addresses.forEach((addr) => this.held.add(addr)),
      waited: () => this.module.heap.core.auditor.expireClock(),
    });
    const instance = instantiate(rewritten, this.system.imports, path);
    this.entry = instance.exports._start as () => void;
    this.module = new AttachedModule(rewritten, instance, {
      origin: { name: basename(path), path: resolve(path) },
      settings,
      thread: 1,
      jsStacks: 1,
      fastPaths: options.fastPaths,
      snapshots: options.snapshots,
      hooks: { keep: (value) => this.held.add(value >>> 0).size },
      onFault: (fault) => {
        if (settings.noAbort) return this.module.heap.completeFault(fault);
        this.result ??= this.module.heap.reportFault(fault, () => place, true);
        throw new Stop();
      },
    });
  }

  finish(): Ending {
    const { attachment, heap } = this.module;
    const { leaks, place, quiet } = this.options;
    heap.speaksEarly = quiet === false;
    try {
      this.system.start(attachment.ports.memory, () => {
        attachment.start();
        this.entry();
      });
    } catch (error) {
      if (error instanceof WebAssembly.RuntimeError || error instanceof RangeError || !(error instanceof Error)) {
        const trap = {
          message: error instanceof Error ? error.message : 'uncaught exception',
          stack: heap.stacks.ofError(error),
        };
        return this.result ?? heap.examine({ reason: 'trap', trap }, place, this.matters);
      }
      if (!(error instanceof Stop)) throw error;
    }
    if (this.result) return this.result;
    const { status, roots } = this.exit ?? { status: 0, roots: this.module.roots() };
    const complete = attachment.ports.global('exiting') !== undefined;
    heap.roots = () => ({ ...roots, complete, values: [...roots.values, ...this.held] });
    return { ...heap.examine({ reason: 'exit', exitStatus: status, checkLeaks: leaks }, place, this.matters), status };
  }

  private beginExit(status: number): void {
    this.exit = { status, roots: this.module.roots() };
    const exiting = this.module.attachment.ports.global('exiting');
    if (!exiting) throw new Stop();
    exiting.value = 1;
  }
}

function instantiate({ bytes }: Rewritten, imports: WebAssembly.Imports, path: string): WebAssembly.Instance {
  try {
    return new NATIVE.Instance(new NATIVE.Module(bytes), imports);
  } catch (error) {
    throw new InputError(`cannot start ${path}: ${messageOf(error)}`);
  }
}

/** Says why a report has no source lines, where it has none. */
function adviceOnLines(module: WasmModule, findings: Finding[]): string[] {
  const frames = findings.flatMap(({ stacks }) => Object.values(stacks).flat());
  if (frames.length === 0 || frames.some(({ file, library }) => file && !library)) return [];
  const optimised = module.customSection('.debug_info') && !module.customSection('name');
  return [
    optimised
      ? 'wasm-opt has spoilt the names and lines: compile with -g -c, and link without -O'
      : 'for source lines, compile with -g',
  ];
}

export function runProgram(options: ProgramOptions): ProgramResult {
  tuneEngine(options.settings);
  const rewritten = rewriteProgram(options);
  if (options.alone) optimiseAtOnce(options.settings, rewritten.original);
  const triage = loadTriage(options.triage ?? {});
  const ending = new Run(options, rewritten, (finding) => triage.isNew(finding)).finish();
  return {
    ...ending,
    dismissed: triage.dismissed,
    remarks: adviceOnLines(rewritten.original, ending.findings),
    module: moduleEvent(basename(options.path), rewritten.plan, options.settings),
  };
}
