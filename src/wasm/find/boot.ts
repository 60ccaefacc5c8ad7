import { Size } from '../../layout/constants.js';
import type { Range } from '../../layout/image.js';
import { decode } from '../binary/instructions.js';
import { Extern } from '../binary/module.js';
import { Op, ValType } from '../binary/opcodes.js';
import { HEAP_BASE, importsMemory, placeBreak } from './glue.js';
import { attempt, Machine } from './machine.js';
import type { Program } from './program.js';
import { ScratchMemory } from './scratch-memory.js';

/** Where a position-independent module is loaded for trials: far from the small numbers that code is full of. */
export const MEMORY_BASE = 0x0a00_0000;
const STACK_TOP = 0x1800_0000;
/** Early Emscripten imports the addresses of its stack and its break, under any name. Each gets a place of its own. */
const UNNAMED_BASE = 0x1000_0000;
const IMPORTED_GLOBALS: Record<string, number> = {
  __memory_base: MEMORY_BASE,
  gb: MEMORY_BASE,
  __stack_pointer: STACK_TOP,
  __stack_high: STACK_TOP,
  __heap_base: HEAP_BASE,
};
/** The second is early Emscripten's name for the first. */
const MEMORY_BASES = ['__memory_base', 'gb'];
const RELOCATION_STEPS = 5_000_000;

export interface Booted {
  machine: Machine;
  /** What position-independent code adds to its static addresses; 0 for any other. */
  memoryBase: number;
  /** The globals that never change once the module is loaded. */
  constants: Map<number, number>;
}

/** Loads a module into the interpreter as a loader would, up to its constructors. */
export function boot(program: Program): Booted {
  const { module, graph } = program;
  const relocatable = module.imports.some(({ name }) => name === '__memory_base');
  const pages = relocatable ? HEAP_BASE / Size.WasmPage + 1 : module.memories[0].minPages;
  const machine = new Machine(program, new ScratchMemory(), [], pages);
  const evaluate = (expression: Range): number | bigint =>
    attempt(() => machine.evaluate(decode(module.readerOf(expression))), 0);

  const hasGlue = importsMemory(program);
  if (hasGlue) placeBreak(machine);
  for (const { type, imported, init, mutable } of module.globals) {
    const unnamed = mutable || !hasGlue ? 0 : UNNAMED_BASE + machine.globals.length * Size.WasmPage;
    const known =
      imported && Object.hasOwn(IMPORTED_GLOBALS, imported.name) ? IMPORTED_GLOBALS[imported.name] : unnamed;
    machine.globals.push(init ? evaluate(init) : type === ValType.I32 ? known : 0n);
  }
  for (const { offset, bytes } of module.data) {
    if (offset) machine.memory.addSegment(Number(evaluate(offset)) >>> 0, bytes);
  }
  const exported = (wanted: string): number | undefined =>
    module.exports.find(({ kind, name }) => kind === Extern.Function && name === wanted)?.index;
  for (const func of [module.startFunction, exported('__wasm_apply_data_relocs')]) {
    if (func !== undefined) attempt(() => machine.call(func, [], RELOCATION_STEPS), 0);
  }

  const constants = new Map<number, number>();
  module.globals.forEach(({ type, mutable, imported }, index) => {
    // A relocatable module's start function sets each entry of its own GOT once.
    const fixed = !mutable || (relocatable && !imported && graph.globalSets[index] <= 1);
    const known = !imported || (relocatable && MEMORY_BASES.includes(imported.name));
    if (type === ValType.I32 && fixed && known) constants.set(index, Number(machine.globals[index]));
  });
  // A build with stack overflow checks refuses every frame until its loader has set the limits.
  const setLimits = exported('__set_stack_limits');
  if (setLimits !== undefined) {
    attempt(() => machine.call(setLimits, [-1, 0]), 0);
    for (const { op, operand } of program.body(setLimits).code) {
      if (op === Op.GlobalSet) constants.set(operand, Number(machine.globals[operand]));
    }
  }
  const unwinding = asyncifyState(program);
  if (unwinding !== undefined) constants.set(unwinding, 0);
  return { machine, memoryBase: relocatable ? MEMORY_BASE : 0, constants };
}

const START_UNWIND = [Op.I32Const, Op.GlobalSet, Op.LocalGet, Op.GlobalSet, Op.GlobalGet, Op.I32Load];

/** Asyncify's state global, found through the export that starts an unwind. It is 0 whenever an allocator runs. */
function asyncifyState(program: Program): number | undefined {
  for (const func of program.graph.exported) {
    if (!program.hasShape(func, 1, 0)) continue;
    const { cursor } = program.module.open(func);
    const operands: number[] = [];
    const matches = START_UNWIND.every((op) => cursor.next() && cursor.op === op && operands.push(cursor.operand));
    if (matches && operands[0] === 1 && operands[3] === operands[4]) return operands[1];
  }
  return undefined;
}
