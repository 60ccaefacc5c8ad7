// The states in which a module's loader may leave it before the first allocation.
import { Size } from '../../layout/constants.js';
import { HEAP_BASE, importsMemory, placeBreak } from './glue.js';
import { attempt, type Machine } from './machine.js';

const MAX_CONSTRUCTORS = 3;
const MAX_BREAK_USERS = 4;
const REQUEST = 64;

export interface Start {
  machine: Machine;
  /** The function that has set the allocator up, if it needs one. */
  initializer?: number;
}

/** Until 2020 it was Emscripten's glue that wrote the first break. That is the zero word which decides where memory comes from. */
function findBreak(booted: Machine, users: number[]): number | undefined {
  for (const func of users.slice(0, MAX_BREAK_USERS)) {
    const machine = booted.fork();
    const zeros = new Set<number>();
    machine.observer = (_, addr, bytes, store) => {
      if (!store && bytes === 4 && booted.memory.word(addr) === 0) zeros.add(addr);
    };
    if (attempt(() => machine.call(func, [REQUEST]), 0) >= Size.Page) continue;
    const word = [...zeros].find((each) => {
      const trial = booted.fork();
      placeBreak(trial, each);
      const addr = attempt(() => trial.call(func, [REQUEST]), 0);
      return addr >= HEAP_BASE && addr < HEAP_BASE + Size.Page && trial.memory.word(each) > HEAP_BASE;
    });
    if (word !== undefined) return word;
  }
  return undefined;
}

/** `nearGrowth` are the functions near those that ask for memory, nearest first. */
export function startsOf(booted: Machine, nearGrowth: number[]): Start[] {
  const { program } = booted;
  const machine = booted.fork();
  const ofShape = (count: number): number[] => nearGrowth.filter((func) => program.hasShape(func, count, count));
  const word = importsMemory(program) ? findBreak(booted, ofShape(1)) : undefined;
  if (word !== undefined) placeBreak(machine, word);
  const starts: Start[] = [{ machine }];
  if (word === undefined && importsMemory(program) && !program.graph.sizesMemory) {
    const withSbrk = machine.fork();
    withSbrk.importsSbrk = true;
    starts.push({ machine: withSbrk });
  }
  // emmalloc works only after its constructor, which optimisers inline into the one that runs all constructors.
  for (const initializer of ofShape(0).slice(0, MAX_CONSTRUCTORS)) {
    const start = machine.fork();
    attempt(() => start.call(initializer, []), 0);
    starts.push({ machine: start, initializer });
  }
  return starts;
}
