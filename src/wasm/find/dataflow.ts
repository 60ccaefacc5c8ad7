/*
 * One forward pass over a function that tracks just enough about each value to tell which static addresses it uses,
 * where it reads the header before a buffer, and which of its code can run at all once that header is ours to supply.
 */
import { closesBlock, type Instruction, opensBlock } from '../binary/instructions.js';
import { ACCESSES, numericArity, Op } from '../binary/opcodes.js';
import { type Accessor, accessorOf, HEAD_OFFSET } from './accessors.js';
import { type Assumptions, type Facts, HeaderUse, noFacts } from './facts.js';
import { type Fact, type Known, type Locals, merge } from './known.js';
import type { Program } from './program.js';

interface Block {
  height: number;
  results: number;
  loop: boolean;
  /** The locals on the branches to its end, and at an `else` that has not come yet. */
  atEnd: Locals;
  atElse: Locals;
  entered: boolean;
}

class Pass {
  readonly facts: Facts = noFacts();
  private locals: Locals = new Map();
  private readonly stack: Fact[] = [];
  private readonly blocks: Block[] = [];
  private readonly sizedOrigins = new Set<number>();

  constructor(
    private readonly program: Program,
    private readonly code: Instruction[],
    private readonly assume: Assumptions,
  ) {
    assume.parameters?.forEach((value, i) => value !== undefined && this.locals?.set(i, { kind: 'constant', value }));
    code.forEach((instruction, at) => {
      if (!this.structure(instruction, at) && this.locals) this.step(instruction, at, this.locals);
    });
  }

  private structure({ op, operand, endAt, labels = [] }: Instruction, at: number): boolean {
    const block = this.blocks.at(-1);
    if (opensBlock(op)) {
      const condition = op === Op.If && this.locals ? this.constant(this.pop()) : undefined;
      if (op === Op.Loop) this.forgetAssigned(at, endAt);
      // An exception can leave from anywhere inside.
      if (this.locals) for (const label of labels) this.branch(label, new Map());
      const { params, results } = this.program.blockArity(operand);
      const height = Math.max(0, this.stack.length - params);
      const atElse = op === Op.If && !condition ? merge(undefined, this.locals) : undefined;
      this.blocks.push({ height, results, loop: op === Op.Loop, atEnd: undefined, atElse, entered: !!this.locals });
      if (condition === 0) this.locals = undefined;
    } else if (block && (op === Op.Else || op === Op.Catch || op === Op.CatchAll)) {
      block.atEnd = merge(block.atEnd, this.locals);
      this.locals = op === Op.Else ? block.atElse : block.entered ? new Map() : undefined;
      block.atElse = undefined;
      this.stack.length = block.height;
    } else if (block && closesBlock(op)) {
      this.blocks.pop();
      this.locals = merge(merge(block.atEnd, block.atElse), this.locals);
      this.stack.length = block.height;
      this.stack.length += block.results;
    } else return false;
    return true;
  }

  private step(instruction: Instruction, at: number, locals: Map<number, Known>): void {
    const { op, operand, labels = [] } = instruction;
    const { stack, facts } = this;
    switch (op) {
      case Op.Br:
      case Op.BrTable:
        for (const label of op === Op.Br ? [operand] : new Set(labels)) this.branch(label, locals);
        return void (this.locals = undefined);
      case Op.BrIf: {
        const condition = this.constant(this.pop());
        if (condition !== 0) this.branch(operand, locals);
        if (condition) this.locals = undefined;
        return;
      }
      case Op.Unreachable:
      case Op.Return:
      case Op.Throw:
      case Op.Rethrow:
      case Op.ThrowRef:
        return void (this.locals = undefined);
      case Op.Call:
      case Op.ReturnCall:
      case Op.CallIndirect:
      case Op.ReturnCallIndirect:
        return this.call(instruction, this.code[at + 1]?.op !== Op.Unreachable);
      case Op.LocalGet:
        if (this.assume.tracksOrigins && !locals.has(operand))
          locals.set(operand, { kind: 'sum', value: 0, origin: at });
        return void stack.push(locals.get(operand));
      case Op.LocalSet:
      case Op.LocalTee: {
        const fact = this.pop() ?? (this.assume.tracksOrigins ? { kind: 'sum', value: 0, origin: at } : undefined);
        if (fact) locals.set(operand, fact);
        else locals.delete(operand);
        if (op === Op.LocalTee) stack.push(fact);
        return;
      }
      case Op.GlobalGet: {
        const value = this.assume.constants.get(operand);
        if (value === undefined) facts.globals.add(operand);
        return void stack.push(value === undefined ? undefined : { kind: 'constant', value });
      }
      case Op.GlobalSet:
        facts.globals.add(operand);
        return this.replace(1, 0);
      case Op.I32Const:
        return void stack.push({ kind: 'constant', value: operand });
      case Op.I64Const:
      case Op.F32Const:
      case Op.F64Const:
      case Op.V128Const:
      case Op.MemorySize:
        return this.replace(0, 1);
      case Op.MemoryGrow:
        return this.replace(1, 1);
      case Op.Drop: {
        // What is left of a test of the flags is still a read of the header.
        const fact = this.pop();
        return fact?.kind === 'header' ? this.note(fact, HeaderUse.Flags) : undefined;
      }
      case Op.Select:
        return this.replace(3, 1);
      case Op.Nop:
        return;
      default:
        return this.compute(instruction, at);
    }
  }

  private compute({ op, operand, start }: Instruction, at: number): void {
    const { stack, facts } = this;
    const access = ACCESSES.get(op);
    const arity = numericArity(op);
    if (access) {
      if (access.store) this.publish(this.constant(this.pop()));
      const address = this.pop();
      // Rust keeps a marker alive with a load whose value it drops.
      if (address?.kind === 'constant' && (access.store || this.code[at + 1]?.op !== Op.Drop)) {
        const used = access.store ? facts.writes : facts.reads;
        for (let i = 0; i < access.bytes; i += 4) used.add((((address.value >>> 0) + operand + i) & -4) >>> 0);
      }
      const behind = this.assume.anyLoad || (address?.kind === 'sum' && address.value + operand < 0);
      if (access.store) return;
      stack.push(
        behind && (op === Op.I32Load || op === Op.I32Load8U)
          ? { kind: 'header', value: start, origin: address?.origin }
          : undefined,
      );
    } else if (arity > 0) {
      const right = arity === 2 ? this.pop() : undefined;
      stack.push(this.combine(op, this.pop(), right));
    } else {
      // Whatever it takes and gives, knowing nothing is safe.
      stack.fill(undefined);
    }
  }

  private combine(op: number, left: Fact, right: Fact): Fact {
    const [a, b] = [this.constant(left), this.constant(right)];
    const constant = (value: number | boolean): Known => ({ kind: 'constant', value: Number(value) | 0 });
    const allocated = left?.allocated || right?.allocated || undefined;
    if (op === Op.I32Eqz) return a === undefined ? undefined : constant(a === 0);
    if (op === Op.I32Eq || op === Op.I32Ne) {
      if (left?.kind === 'flags' && b === 1) this.note(left, HeaderUse.Usable);
      return a === undefined || b === undefined ? undefined : constant((a === b) === (op === Op.I32Eq));
    }
    if (op === Op.I32And) {
      this.facts.alignsAllocation ||= allocated === true;
      if (left?.kind !== 'header' || (b !== 3 && b !== -8)) return undefined;
      this.note(left, b === 3 ? HeaderUse.Flags : HeaderUse.Size);
      return b === 3 ? { kind: 'flags', value: left.value } : undefined;
    }
    if (op !== Op.I32Add && op !== Op.I32Sub) return undefined;
    if (b === undefined) {
      if (op === Op.I32Add && a !== undefined) return this.combine(op, right, left);
      return allocated && op === Op.I32Add ? { kind: 'sum', value: 0, allocated } : undefined;
    }
    const added = op === Op.I32Add ? b : -b;
    if (a !== undefined) return constant(a + added);
    if (left?.kind === 'header' && added === -8) this.note(left, HeaderUse.Payload);
    // Either the whole sum or its last step may be the one that leads back to a header.
    return {
      kind: 'sum',
      value: Math.min(0, left?.kind === 'sum' ? left.value : 0) + added,
      allocated,
      origin: left?.origin,
    };
  }

  private access(accessor: Accessor, call: number): Fact {
    const chunk = this.pop();
    if (accessor.does === 'add') return this.combine(Op.I32Add, chunk, { kind: 'constant', value: accessor.amount });
    if (chunk?.kind !== 'sum' || chunk.value + HEAD_OFFSET >= 0) return undefined;
    const sizes = accessor.does === 'size';
    this.note(
      { kind: 'header', value: sizes ? accessor.load : call, origin: chunk.origin },
      sizes ? HeaderUse.Size : HeaderUse.Asked,
    );
    return this.assume.clearFlags?.has(call) ? { kind: 'constant', value: 1 } : undefined;
  }

  private call({ op, operand, start }: Instruction, returns: boolean): void {
    // A constant address is left for the caller of the pass to follow into the callee.
    const accessor = op === Op.Call && this.stack.at(-1)?.kind !== 'constant' && accessorOf(this.program, operand);
    if (accessor) return void this.stack.push(this.access(accessor, start));
    const { module } = this.program;
    const direct = op === Op.Call || op === Op.ReturnCall;
    const { params, results } = direct ? module.functions[operand].type : module.types[operand];
    if (direct) this.facts.calls.add(operand);
    if (direct && returns) this.facts.returningCalls.add(operand);
    if (!direct && returns) this.facts.callsIndirectly = true;
    if (!direct) this.pop();
    const args = params.map(() => this.constant(this.pop())).reverse();
    if (direct) this.facts.callSites.push({ callee: operand, args });
    else for (const arg of args) this.publish(arg);
    this.replace(0, results.length);
    if (direct && results.length === 1 && this.assume.allocators?.has(operand)) {
      this.stack[this.stack.length - 1] = { kind: 'sum', value: 0, allocated: true };
    }
    if (op === Op.ReturnCall || op === Op.ReturnCallIndirect) this.locals = undefined;
  }

  private publish(value: number | undefined): void {
    if (value !== undefined) this.facts.published.add(value);
  }

  private constant(fact: Fact): number | undefined {
    if (fact?.kind === 'flags' && this.assume.clearFlags?.has(fact.value)) return 0;
    return fact?.kind === 'constant' ? fact.value : undefined;
  }

  private note({ value: load, origin }: Known, use: HeaderUse): void {
    const again = origin !== undefined && this.sizedOrigins.has(origin) ? HeaderUse.Again : 0;
    if (origin !== undefined && use === HeaderUse.Size) this.sizedOrigins.add(origin);
    this.facts.headerLoads.set(load, (this.facts.headerLoads.get(load) ?? 0) | use | again);
  }

  private branch(outward: number, locals: Locals): void {
    const block = this.blocks.at(-1 - outward);
    if (block && !block.loop) block.atEnd = merge(block.atEnd, locals);
  }

  /** A loop's body may run after itself, so nothing is known of the locals that it sets. */
  private forgetAssigned(from: number, to: number): void {
    for (let at = from; at < to && this.locals?.size; at++) {
      const { op, operand } = this.code[at];
      if (op === Op.LocalSet || op === Op.LocalTee) this.locals.delete(operand);
    }
  }

  private pop(): Fact {
    return this.stack.length > (this.blocks.at(-1)?.height ?? 0) ? this.stack.pop() : undefined;
  }

  private replace(taken: number, given: number): void {
    for (let i = 0; i < taken; i++) this.pop();
    this.stack.length += given;
  }
}

export function factsOf(program: Program, func: number, assumptions: Assumptions): Facts {
  return new Pass(program, program.body(func).code, assumptions).facts;
}
