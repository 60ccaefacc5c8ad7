import { Trait } from '../call-graph.js';
import { type Member, type Role, ROLES } from '../roles.js';
import type { Booted } from './boot.js';
import { attempt } from './machine.js';
import { Bench } from './probes.js';
import type { Program } from './program.js';

/** How many calls may lie between malloc and the instruction that asks for memory. */
const MAX_DISTANCE = 4;
const MAX_CANDIDATES = 400;
const MAX_CONSTRUCTORS = 3;
const SOURCE_ROLES: readonly Role[] = ['malloc', 'rust_alloc', 'memalign'];
const FREE_ROLES: readonly Role[] = ['free', 'rust_dealloc', 'rust_dealloc_unaligned'];

/** The functions near those that ask for memory, nearest first. */
function* levelsAboveGrowth({ graph, module }: Program): Generator<number[]> {
  let level = [...module.functions.keys()].filter((func) => graph.traits[func] & Trait.SizesMemory);
  const seen = new Set(level);
  for (let distance = 0; distance <= MAX_DISTANCE && level.length > 0; distance++) {
    yield level.slice(0, MAX_CANDIDATES);
    level = [...new Set(level.flatMap((func) => graph.callers[func]))].filter((func) => !seen.has(func));
    for (const func of level) seen.add(func);
  }
}

/** The innermost function that allocates. It is found from the bottom: an allocator must get its memory somewhere. */
export function findSource(program: Program, { machine }: Booted, only?: number): Bench | undefined {
  const levels = [...levelsAboveGrowth(program)];
  // emmalloc works only after its constructor, which optimisers inline into the one that runs all constructors.
  const constructors = levels.flat().filter((func) => program.hasShape(func, 0, 0));
  const starts = [undefined, ...constructors.slice(0, MAX_CONSTRUCTORS)].map((constructor) => {
    const start = machine.fork();
    if (constructor !== undefined) attempt(() => start.call(constructor, []), 0);
    return { start, constructor };
  });
  for (const level of only === undefined ? levels : [[only].filter((func) => func >= 0)]) {
    for (const role of SOURCE_ROLES) {
      for (const func of level.filter((each) => program.hasShape(each, ROLES[role].params.length, 1))) {
        for (const { start, constructor } of starts) {
          const bench = Bench.of(start, { func, role }, constructor);
          if (bench) return bench;
        }
      }
    }
  }
  return undefined;
}

export interface Trace {
  /** The static words that were written. */
  written: Set<number>;
  /** For each static word, the functions that used it. */
  users: Map<number, Set<number>>;
}

/** Watches what a trial does to the memory below the heap, the stack aside. */
export function trace(bench: Bench, trial: (machine: Bench['warm']) => void): Trace {
  const machine = bench.warm.fork();
  const { stackPointer } = machine.program;
  const stackTop = stackPointer === undefined ? 0 : Number(machine.globals[stackPointer]) >>> 0;
  const result: Trace = { written: new Set(), users: new Map() };
  machine.observer = (func, addr, bytes, store) => {
    if (addr >= bench.firstBuffer - 64 || (addr < stackTop && addr >= stackTop - 1024)) return;
    for (let word = addr - (addr % 4); word < addr + bytes; word += 4) {
      if (store) result.written.add(word);
      result.users.set(word, (result.users.get(word) ?? new Set<number>()).add(func));
    }
  };
  attempt(() => trial(machine), undefined);
  return result;
}

/** The innermost function that frees, among `suspects` and their callers. It leaves the bench ready for trials. */
export function findFree(program: Program, bench: Bench, suspects: Iterable<number>): Member | undefined {
  let level = [...suspects];
  for (let distance = 0; distance < MAX_DISTANCE && level.length < MAX_CANDIDATES; distance++) {
    for (const role of FREE_ROLES) {
      const func = level.find((each) => attempt(() => bench.prepare({ func: each, role }), false));
      if (func !== undefined) return { func, role };
    }
    // What calls an allocating function is a client, not a part of free.
    const helpers = level.filter((func) => func !== bench.source.func);
    level = [...new Set(helpers.flatMap((func) => program.graph.callers[func]))];
  }
  return undefined;
}
