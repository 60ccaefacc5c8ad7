/*
 * What a module's JavaScript does for its allocator, as far as trials need it. Emscripten has moved this border several
 * times, and minifies the names on it, so each arrangement is told by the shape of the imports and by what then works.
 */
import { Size } from '../../layout/constants.js';
import { Extern } from '../binary/module.js';
import { Trait } from '../call-graph.js';
import { Halt, type Value } from './arithmetic.js';
import type { Program } from './program.js';

/** What the glue can reach of a machine. */
interface Machine {
  readonly program: Program;
  readonly memory: { word(addr: number): number; setWord(addr: number, value: number): void };
  readonly growable: boolean;
  readonly importsSbrk: boolean;
  pages: number;
}

/** Where the heap starts, if that is for the loader to say. */
export const HEAP_BASE = 0x1900_0000;
/** The word in which the glue keeps the break. It lies above the heap, so its address also serves as the heap's limit. */
export const GLUE_BREAK = 0x2000_0000;
const GLUE_PAGES = GLUE_BREAK / Size.WasmPage + 1;

export function importsMemory({ module }: Program): boolean {
  return module.imports.some(({ kind }) => kind === Extern.Memory);
}

/** Gives the machine a memory that holds the glue's break, and a heap at `word`'s if the module keeps its own. */
export function placeBreak(machine: Machine, word = GLUE_BREAK): void {
  machine.pages = Math.max(machine.pages, GLUE_PAGES);
  machine.memory.setWord(word, HEAP_BASE);
}

function asksForMemory({ graph }: Program, caller: number): boolean {
  const above = [caller, ...graph.callers[caller]];
  return (
    above.some((each) => graph.traits[each] & (Trait.SizesMemory | Trait.SeedsDlmalloc)) ||
    graph.callees[caller].some((each) => graph.traits[each] & Trait.SizesMemory)
  );
}

/** The only imports that an allocator needs are those by which it asks for memory, or says that it took some. */
export function callImport(machine: Machine, func: number, args: Value[], caller: number): Value[] {
  const { program, memory, growable } = machine;
  if (args.length > 1 || !asksForMemory(program, caller)) throw new Halt('calls an import');
  if (program.module.functions[func].type.results.length === 0) return [];
  if (args.length === 0) return [machine.pages >= GLUE_PAGES ? GLUE_BREAK : Number(growable)];
  const amount = Number(args[0]);
  if (machine.importsSbrk) {
    const old = memory.word(GLUE_BREAK);
    if (old + amount >= GLUE_BREAK) return [-1];
    memory.setWord(GLUE_BREAK, old + amount);
    return [old];
  }
  if (growable) machine.pages = Math.max(machine.pages, Math.ceil((amount >>> 0) / Size.WasmPage));
  return [Number(growable)];
}
