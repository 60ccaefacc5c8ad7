import { readFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { checkDumpPath } from '../../dump/save.js';
import { causeOf } from '../../dump/system-errors.js';
import type { Settings } from '../../kmem/options.js';
import { Kmf } from '../../layout/constants.js';
import { InputError, messageOf } from '../../layout/errors.js';
import type { Roots } from '../../layout/image.js';
import { WasmModule } from '../../wasm/binary/module.js';
import { MalformedError, UnsupportedError } from '../../wasm/binary/reader.js';
import { rewrite, type Rewritten } from '../../wasm/rewrite/rewrite.js';
import { survey } from '../../wasm/survey.js';
import { AttachedModule } from '../attached-module.js';
import type { DumpPlace, Outcome } from '../live-heap.js';
import { checkCommand, System, type SystemOptions } from './system.js';

export interface ProgramOptions extends SystemOptions {
  path: string;
  settings: Settings;
  leaks: boolean;
  place: DumpPlace;
  fastPaths?: boolean;
}

export interface ProgramResult extends Outcome {
  /** The program's own, if it got as far as exiting. */
  status?: number;
}

/** Unwinds the program once its end is known. */
class Stop extends Error {}

export function readModule(path: string): Uint8Array<ArrayBuffer> {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new InputError(`cannot open ${path}: ${causeOf(error)}`);
  }
}

function prepare({ path, settings, leaks, place }: ProgramOptions): Rewritten {
  const bytes = readModule(path);
  const cannotCheck = (reason: string, advice: string): InputError =>
    new InputError(`cannot check ${path}: ${reason}${advice && `; ${advice}`}`);
  try {
    const module = new WasmModule(bytes);
    if (!WebAssembly.validate(bytes)) new WebAssembly.Module(bytes);
    const plan = survey(module);
    if (plan.mode === 'untouched') throw cannotCheck(plan.reason, plan.advice);
    checkCommand(module, path);
    const frames = settings.flags & Kmf.Audit ? settings.auditFrames : 0;
    return rewrite(module, plan, { frames, hosted: false, exitRoots: leaks || place.file !== undefined });
  } catch (error) {
    if (error instanceof UnsupportedError) throw cannotCheck(error.message, error.advice);
    if (!(error instanceof MalformedError || error instanceof WebAssembly.CompileError)) throw error;
    const foreign = error.message === 'not a WebAssembly module';
    throw new InputError(`${path} is ${foreign ? error.message : `not a valid WebAssembly module: ${error.message}`}`);
  }
}

/** One run of a WASI program on the debugging allocator. */
class Run {
  private readonly system: System;
  private readonly module: AttachedModule;
  private readonly entry: () => void;
  /** Addresses that only libc's start-up code or a wasm local holds. */
  private readonly held = new Set<number>();
  private exit?: { status: number; roots: Roots };
  private result?: ProgramResult;

  constructor(private readonly options: ProgramOptions) {
    const { path, settings, place } = options;
    if (place.file !== undefined) checkDumpPath(place.file);
    const rewritten = prepare(options);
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
      fastPaths: options.fastPaths,
      hooks: { keep: (value) => this.held.add(value >>> 0).size },
      onFault: () => {
        this.result ??= this.module.heap.reportFault(place, true);
        throw new Stop();
      },
    });
  }

  finish(): ProgramResult {
    const { attachment, heap } = this.module;
    const { leaks, place } = this.options;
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
        return this.result ?? heap.examine({ reason: 'trap', trap }, place);
      }
      if (!(error instanceof Stop)) throw error;
    }
    if (this.result) return this.result;
    const { status, roots } = this.exit ?? { status: 0, roots: this.module.roots() };
    const complete = attachment.ports.global('exiting') !== undefined;
    heap.roots = () => ({ ...roots, complete, values: [...roots.values, ...this.held] });
    return { ...heap.examine({ reason: 'exit', exitStatus: status, checkLeaks: leaks }, place), status };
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
    return new WebAssembly.Instance(new WebAssembly.Module(bytes), imports);
  } catch (error) {
    throw new InputError(`cannot start ${path}: ${messageOf(error)}`);
  }
}

export function runProgram(options: ProgramOptions): ProgramResult {
  return new Run(options).finish();
}
