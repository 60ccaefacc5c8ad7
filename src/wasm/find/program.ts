import { decode, type Instruction } from '../binary/instructions.js';
import type { FuncType, WasmModule } from '../binary/module.js';
import { Op, ValType } from '../binary/opcodes.js';
import type { CallGraph } from '../call-graph.js';

export interface DecodedBody {
  /** Without the parameters. */
  locals: ValType[];
  code: Instruction[];
}

const MAX_LOCALS = 50_000;

/** A module under study, with the functions that have been decoded so far. */
export class Program {
  readonly stackPointer: number | undefined;
  private readonly bodies = new Map<number, DecodedBody>();

  constructor(
    readonly module: WasmModule,
    readonly graph: CallGraph,
  ) {
    this.stackPointer = graph.stackPointer();
  }

  body(func: number): DecodedBody {
    let body = this.bodies.get(func);
    if (!body) {
      const { locals, cursor } = this.module.open(func);
      if (locals.reduce((sum, { count }) => sum + count, 0) > MAX_LOCALS) cursor.fail('too many locals');
      body = {
        locals: locals.flatMap(({ count, type }) => new Array<ValType>(count).fill(type)),
        code: decode(cursor),
      };
      this.bodies.set(func, body);
    }
    return body;
  }

  /** A block's parameters and results. Its type is negative for one result or none, else an index. */
  blockArity(type: number): { params: number; results: number } {
    if (type < 0) return { params: 0, results: (type & 0x7f) === ValType.Void ? 0 : 1 };
    const { params = [], results = [] }: Partial<FuncType> = this.module.types[type] ?? {};
    return { params: params.length, results: results.length };
  }

  /** The function that an indirect call of this type reaches, in the table as the module fills it. */
  inTable(slot: number, type: number): number | undefined {
    const { module } = this;
    for (const { offset, functions } of module.elements) {
      const cursor = offset && module.readerOf(offset);
      if (!cursor?.next()) continue;
      const func = functions[slot - (cursor.op === Op.I32Const ? cursor.operand : 0)];
      if (func in module.functions && module.functions[func].type.key === module.types[type].key) return func;
    }
    return undefined;
  }

  /** Whether it is defined here, takes `params` i32s, and returns `results` of them. */
  hasShape(func: number, params: number, results: number): boolean {
    const { type, body } = this.module.functions[func];
    const i32s = (types: ValType[], count: number): boolean =>
      types.length === count && types.every((each) => each === ValType.I32);
    return body !== undefined && i32s(type.params, params) && i32s(type.results, results);
  }
}
