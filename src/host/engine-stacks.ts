// Stacks as V8 gives them, turned into interned frames.
import { fileURLToPath } from 'node:url';
import type { StackTable } from '../kmem/stacks.js';
import { COMPANION_NAME } from '../wasm/fast/companion.js';
import type { Rewritten } from '../wasm/rewrite/rewrite.js';

type Boundary = (...args: never[]) => unknown;

const OWN_FILES = new URL('..', import.meta.url).href;
/** Test runners name files by path. */
const OWN_PATHS = fileURLToPath(OWN_FILES);
/** In a bundle, the folder of this file holds the user's code as well. */
const BUNDLED = !OWN_FILES.endsWith('/dist/src/');
/** Room for kmdb's frames and Node's, which are dropped. */
const SPARE_FRAMES = 12;
const WASM_LINE = /^\s+at (?:(.*) \()?(.*):wasm-function\[(\d+)\]:0x([0-9a-f]+)\)?$/;
const SCRIPT_LINE = /^\s+at (?:async )?(?:(.*?) \((.*):(\d+):(\d+)\)|(.*):(\d+):(\d+))$/;
const DROPPED = 0;

const keepSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites;

export function callSites(limit: number, boundary: Boundary = callSites): NodeJS.CallSite[] {
  const { stackTraceLimit, prepareStackTrace } = Error as {
    stackTraceLimit: number;
    prepareStackTrace?: typeof keepSites;
  };
  const holder = { stack: [] };
  Error.stackTraceLimit = limit;
  Error.prepareStackTrace = keepSites;
  try {
    Error.captureStackTrace(holder, boundary);
    return Array.isArray(holder.stack) ? holder.stack : [];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    Error.prepareStackTrace = prepareStackTrace as typeof keepSites;
  }
}

export function isOwnOrNodes(file: string): boolean {
  return (
    file === '' ||
    file.startsWith(`wasm://wasm/${COMPANION_NAME}`) ||
    file.startsWith('node:') ||
    (!BUNDLED && (file.startsWith(OWN_FILES) || file.startsWith(OWN_PATHS)))
  );
}

/** A rewritten module, by the name that V8 gives it in stacks. */
export interface RunningModule {
  url: string;
  id: number;
  rewritten: Rewritten;
}

/** V8 says a module's name only in a stack, so this runs a function of it that traps. */
export function urlOfModule(trap: () => unknown): string {
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  Object.assign(Error, { stackTraceLimit: 1, prepareStackTrace: keepSites });
  try {
    trap();
    return '';
  } catch (error) {
    return ((error as Error).stack as unknown as NodeJS.CallSite[])[0]?.getFileName?.() ?? '';
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}

export class EngineStacks {
  module?: RunningModule;
  /** By file and position, which V8 gives far more cheaply than a line and a name. */
  private readonly known = new Map<string, Map<number, number>>();

  constructor(
    private readonly table: StackTable,
    private readonly depth: number,
  ) {}

  /** The stack of the caller of `boundary`. */
  below(boundary: Boundary): number {
    return this.intern(callSites(this.depth, boundary));
  }

  /** The stack here, without kmdb's own frames. */
  here(): number {
    return this.intern(callSites(this.depth + 2 * SPARE_FRAMES));
  }

  /** The stack outside the module's current entry, which has `inside` frames, or more if that is not `exact`. */
  outsideEntry(inside: number, exact: boolean, boundary: Boundary): number {
    const url = this.module?.url;
    for (let limit = (exact ? inside : 4 * inside) + this.depth + SPARE_FRAMES; ; limit *= 4) {
      const sites = callSites(limit, boundary);
      // The first of the module's frames is the allocator's own.
      let at = sites.findIndex((site) => site.getFileName() === url);
      const end = exact ? at + 1 + inside : Infinity;
      while (at >= 0 && at < end && sites[at]?.getFileName() === url) at++;
      if (sites.length < limit || at + this.depth <= limit) return this.intern(sites.slice(Math.max(0, at)));
    }
  }

  /** The stack of an error, read from its text so that the error stays as the program would have seen it. */
  ofError(error: unknown): number {
    const lines = error instanceof Error && typeof error.stack === 'string' ? error.stack.split('\n') : [];
    const frames = lines.map((line) => {
      const wasm = WASM_LINE.exec(line);
      if (wasm) return this.wasmFrame(wasm[2], parseInt(wasm[4], 16), wasm[1] ?? `wasm-function[${wasm[3]}]`);
      const script = SCRIPT_LINE.exec(line);
      const [file, row, column] = script?.slice(script[2] === undefined ? 5 : 2) ?? [''];
      return isOwnOrNodes(file)
        ? DROPPED
        : this.table.scriptFrame(script?.[1] ?? '<anonymous>', file, Number(row), Number(column));
    });
    return this.table.intern(frames.filter((frame) => frame !== DROPPED));
  }

  private intern(sites: NodeJS.CallSite[]): number {
    const frames: number[] = [];
    for (let i = 0; i < sites.length && frames.length < this.depth; i++) {
      const site = sites[i];
      const file = site.getFileName() ?? site.getScriptNameOrSourceURL() ?? '';
      const position = site.getPosition();
      let positions = this.known.get(file);
      if (!positions) this.known.set(file, (positions = new Map<number, number>()));
      let frame = positions.get(position);
      if (frame === undefined) positions.set(position, (frame = this.frameOf(site, file)));
      if (frame !== DROPPED) frames.push(frame);
    }
    return this.table.intern(frames);
  }

  private frameOf(site: NodeJS.CallSite, file: string): number {
    if (isOwnOrNodes(file)) return DROPPED;
    const name = site.getFunctionName();
    if (file === this.module?.url || file.startsWith('wasm:'))
      return this.wasmFrame(file, site.getPosition(), name ?? 'wasm');
    return this.table.scriptFrame(name || '<anonymous>', file, site.getLineNumber() ?? 0, site.getColumnNumber() ?? 0);
  }

  private wasmFrame(url: string, offset: number, name: string): number {
    if (url !== this.module?.url) return this.table.scriptFrame(name.replace(/^\$/, ''), '', 0, 0);
    const { original, offsets, plan } = this.module.rewritten;
    const pc = offsets.toOriginal(offset);
    const func = original.functionAt(pc);
    const ours = func === undefined || plan.members.some((member) => member.func === func);
    return ours ? DROPPED : this.table.wasmFrame(this.module.id, pc);
  }
}
