// Where an unknown allocator keeps its state, and which functions work on it.
import { Size } from '../../../layout/constants.js';
import type { Range } from '../../../layout/image.js';
import { ACCESSES, Op } from '../../binary/opcodes.js';
import type { Booted } from '../boot.js';
import { factsOf } from '../dataflow.js';
import { attempt } from '../machine.js';
import type { Program } from '../program.js';
import { suspectsOf } from '../suspects.js';
import type { Candidate, Trial } from './trial.js';

/** Size classes may be a word apart, each with a list of its own. */
const SIZES = [...Array.from({ length: 256 }, (_, i) => 4 * i + 4), 1500, 3000, 6000, 12_000];
const BATCH = 8;
const STACK_IN_USE = 4096;
/** Code may name the start of the structure or array that holds the state, and not a word of it. */
const BASE_REACH = 64;

export interface Footprint {
  /** The static words that calls read, and change. */
  state: Set<number>;
  /** The functions that both read and write those words, or the heap. */
  workers: Set<number>;
  /** Every function that ran. */
  ran: Set<number>;
}

/** Watches an allocator that is already set up go through all its size classes. */
export function footprintOf(program: Program, trial: Trial, malloc: Candidate, free?: Candidate): Footprint {
  const { machine } = trial;
  const stackTop = program.stackPointer === undefined ? 0 : Number(machine.globals[program.stackPointer]) >>> 0;
  const [read, written, readers, writers] = Array.from({ length: 4 }, () => new Set<number>());
  const ran = new Set<number>();
  const heap: Range = { start: Infinity, end: 0 };
  const cover = ({ start, end }: Range): void =>
    void Object.assign(heap, { start: Math.min(heap.start, start), end: Math.max(heap.end, end) });
  trial.live.forEach(cover);
  machine.observer = (func, addr, bytes, store) => {
    ran.add(func);
    if ((addr < stackTop && addr >= stackTop - STACK_IN_USE) || bytes > 16) return;
    (store ? writers : readers).add(func);
    for (let word = addr - (addr % 4); word < addr + bytes; word += 4) (store ? written : read).add(word);
  };
  attempt(() => {
    for (let from = 0; from < SIZES.length; from += free ? BATCH : 4 * BATCH) {
      const batch = SIZES.slice(from, from + BATCH).map((size) => trial.allocate(malloc, size));
      batch.forEach(cover);
      // Every other one first, so that some find their neighbours in use, and some find them free.
      for (const parity of free ? [0, 1] : []) {
        for (const buffer of batch.filter((_, i) => i % 2 === parity)) if (free) trial.call(free, trial.drop(buffer));
      }
    }
  }, undefined);

  // Where the stack follows the statics, it marks their end. A pool may lie among them.
  const loaded = program.module.memories[0].minPages * Size.WasmPage;
  const lowestData = Math.min(...[...written, ...read].slice(0, 1000));
  const staticEnd = lowestData < stackTop ? stackTop : loaded;
  const isStatic = (word: number): boolean => word < staticEnd && (word < heap.start || word >= heap.end);
  return {
    state: new Set([...written].filter((word) => read.has(word) && isStatic(word))),
    workers: new Set([...writers].filter((func) => readers.has(func))),
    ran,
  };
}

/** The functions whose code has a number that is the address of one of these words. */
export function usersOf(program: Program, booted: Booted, state: ReadonlySet<number>): number[] {
  if (state.size === 0) return [];
  const words = [...state].sort((a, b) => a - b);
  const suspects = suspectsOf(program, booted, words[0] - BASE_REACH, words[words.length - 1] + 3);
  const isNear = (addr: number): boolean => state.has(addr & -4) || addr < words[0];
  return [...suspects].flatMap(([func, numbers]) => (numbers.some(isNear) ? [func] : []));
}

/** Whether a function stores to one of these words, or to an array that starts at one. */
export function changes(program: Program, booted: Booted, func: number, state: ReadonlySet<number>): boolean {
  const { code } = program.body(func);
  const stores = code.filter(({ op }) => ACCESSES.get(op)?.store);
  const indexes = code.some(
    ({ op, operand }, at) => op === Op.I32Const && state.has(operand) && code[at + 1].op === Op.I32Add,
  );
  return (
    (indexes && stores.length > 0) ||
    stores.some(({ operand }) => state.has(operand)) ||
    [...factsOf(program, func, booted).writes].some((word) => state.has(word))
  );
}
