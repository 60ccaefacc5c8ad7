// For some years Rust's dlmalloc had a function for each field of a chunk, and optimising for size does not inline them.
import { Op } from '../binary/opcodes.js';
import type { Program } from './program.js';

export type Accessor =
  /** Goes from a buffer to its chunk, or back. */
  | { does: 'add'; amount: number }
  /** Gives a chunk's size, which it reads with the load at this offset in the module. */
  | { does: 'size'; load: number }
  /** Gives 1 if both of a chunk's flags are clear. */
  | { does: 'isMapped' };

export const MAX_ACCESSOR_BYTES = 24;
/** Where a chunk's header lies within it. */
export const HEAD_OFFSET = 4;

export function accessorOf(program: Program, func: number): Accessor | undefined {
  if (!program.hasShape(func, 1, 1) || program.module.bodySize(func) > MAX_ACCESSOR_BYTES) return undefined;
  const { code } = program.body(func);
  const is = (...ops: Op[]): boolean =>
    code[0].operand === 0 && [Op.LocalGet, ...ops, Op.End].every((op, i) => (code.at(i)?.op ?? Op.End) === op);
  if (is(Op.I32Const, Op.I32Add)) return { does: 'add', amount: code[1].operand };
  if (is(Op.I32Const, Op.I32Sub)) return { does: 'add', amount: -code[1].operand };
  if (code.at(1)?.operand !== HEAD_OFFSET) return undefined;
  if (is(Op.I32Load, Op.I32Const, Op.I32And) && code[2].operand === -8) return { does: 'size', load: code[1].start };
  const tests = [Op.I32Load, Op.I32Load8U].some((load) => is(load, Op.I32Const, Op.I32And, Op.I32Eqz));
  return tests && code[2].operand === 3 ? { does: 'isMapped' } : undefined;
}
