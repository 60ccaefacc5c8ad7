/*
 * What a leak check needs at the exit of a WASI program, and cannot get from its memory.
 *
 * A program may call exit() from deep inside, while pointers are held only in wasm locals, which nothing can read from
 * outside. So proc_exit returns, with a flag set, and each function on the stack then hands over its locals and returns.
 *
 * Frames that have returned leave stale pointers on the C stack, which would hide leaks. The stack's end is recorded
 * nowhere, so the lowest value of the stack pointer is tracked instead.
 */
import { Extern, type WasmModule } from '../binary/module.js';
import { Op, ValType } from '../binary/opcodes.js';
import type { Writer } from '../binary/writer.js';
import type { CallGraph } from '../call-graph.js';
import { type Additions, writeZero } from './additions.js';

export class ExitRoots {
  /** The functions that can be on the stack at exit, and the signatures of the indirect calls that can lead there. */
  readonly functions: ReadonlySet<number>;
  readonly signatures: ReadonlySet<string>;
  readonly stackPointer: number | undefined;
  private readonly exiting: number;
  private readonly lowWater: number;
  private readonly keep: Partial<Record<ValType, number>>;

  constructor(module: WasmModule, graph: CallGraph, additions: Additions) {
    const exits = [...module.functions.keys()].filter((func) => module.functions[func].imported?.name === 'proc_exit');
    ({ functions: this.functions, signatures: this.signatures } = graph.reaching(exits));
    this.stackPointer = graph.stackPointer();
    this.exiting = additions.export('exiting', Extern.Global, additions.global(ValType.I32));
    this.lowWater = additions.export('lowWater', Extern.Global, additions.global(ValType.I32, -1));
    module.globals.forEach(({ type, mutable }, index) => {
      if (mutable && type === ValType.I32) additions.export(`global.${index}`, Extern.Global, index);
    });
    const keep32 = additions.function([ValType.I32], [], (code) => {
      additions.callHook(code.op(Op.LocalGet, 0), 'keep', 1);
      code.byte(Op.Drop);
    });
    const keep64 = additions.function([ValType.I64], [], (code) => {
      for (const shift of [0, 32]) {
        code.op(Op.LocalGet, 0).op(Op.I64Const, shift).byte(Op.I64ShrU).byte(Op.I32WrapI64).op(Op.Call, keep32);
      }
    });
    this.keep = { [ValType.I32]: keep32, [ValType.I64]: keep64 };
  }

  /** Opens a block to leave on exit, and within it one that takes the place of the function's own label. */
  writeOpening(code: Writer, resultType: number): void {
    code.byte(Op.Block).byte(ValType.Void).byte(Op.Block).signed(resultType);
  }

  /** `depth` is the number of the function's own blocks that are open. */
  writeCheck(code: Writer, depth: number): void {
    code.op(Op.GlobalGet, this.exiting).op(Op.BrIf, depth + 1);
  }

  writeClosing(code: Writer, locals: readonly ValType[], results: readonly ValType[]): void {
    code.byte(Op.Return).byte(Op.End);
    locals.forEach((type, local) => {
      const keep = this.keep[type];
      if (keep !== undefined) code.op(Op.LocalGet, local).op(Op.Call, keep);
    });
    for (const type of results) writeZero(code, type);
    code.byte(Op.End);
  }

  writeLowWater(code: Writer, stackPointer: number): void {
    code.op(Op.GlobalGet, stackPointer).op(Op.GlobalGet, this.lowWater).byte(Op.I32LtU).byte(Op.If).byte(ValType.Void);
    code.op(Op.GlobalGet, stackPointer).op(Op.GlobalSet, this.lowWater).byte(Op.End);
  }
}
