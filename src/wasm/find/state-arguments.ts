// For allocators that are given the address of their state as their first argument.
import type { Booted } from './boot.js';
import { factsOf } from './dataflow.js';
import type { Program } from './program.js';

const MAX_DISTANCE = 3;
const CALLERS_SAMPLED = 4;
/** Linkers leave the lowest addresses empty, so a smaller number is a size or an alignment. */
const LOWEST_STATIC = 1024;

/** The first argument of each of `caller`'s calls to `callee`, where it is a constant. */
function firstArguments(
  program: Program,
  booted: Booted,
  caller: number,
  callee: number,
  own?: number,
): (number | undefined)[] {
  const { callSites } = factsOf(program, caller, { ...booted, parameters: [own] });
  return callSites.filter((site) => site.callee === callee).map(({ args }) => args[0]);
}

/** Some static addresses that reach a function as its first argument. */
export function heapsPassedTo(program: Program, booted: Booted, func: number, distance = 0): number[] {
  const { graph, module } = program;
  const callers = graph.callers[func].toSorted((a, b) => module.bodySize(a) - module.bodySize(b));
  const heaps = callers.slice(0, CALLERS_SAMPLED).flatMap((caller) => {
    const handedOn = -1;
    return firstArguments(program, booted, caller, func, handedOn).flatMap((arg) =>
      arg === handedOn && distance < MAX_DISTANCE ? heapsPassedTo(program, booted, caller, distance + 1) : (arg ?? []),
    );
  });
  return [...new Set(heaps)].filter((heap) => heap >= LOWEST_STATIC);
}

export interface Stray {
  func: number;
  /** The state that it passes, if that is a constant. */
  heap?: number;
}

/** A function by which one of `entries` may be given a state other than `heaps`. Those in `replaced` never run. */
export function findStray(
  program: Program,
  booted: Booted,
  entries: number[],
  heaps: number[],
  replaced: ReadonlySet<number>,
): Stray | undefined {
  const { graph } = program;
  const handedOn = -1;
  const takers = new Set(entries);
  for (const taker of takers) {
    if (graph.escapes(taker)) return { func: taker };
    for (const func of graph.callers[taker].filter((caller) => !replaced.has(caller))) {
      for (const heap of firstArguments(program, booted, func, taker, handedOn)) {
        if (heap === handedOn) takers.add(func);
        else if (heap === undefined || !heaps.includes(heap)) return { func, heap };
      }
    }
  }
  return undefined;
}
