import * as opcodes from './opcodes.js';
import { Op, Operands, ValType } from './opcodes.js';
import { Reader, UnsupportedError, usesGc } from './reader.js';

const { PLAIN_OPERANDS, PREFIXED_OPERANDS } = opcodes;

const REFERENCE_TYPES: readonly number[] = [ValType.FuncRef, ValType.ExternRef, ValType.ExnRef];

/** Any other type goes on for more bytes, which would be taken for what follows it. */
function checkValType(type: number): ValType {
  if ((type >= ValType.V128 && type <= ValType.I32) || REFERENCE_TYPES.includes(type)) return type;
  throw usesGc();
}

/** Steps through instructions without allocating. */
export class Cursor extends Reader {
  op = 0;
  /** Where the current instruction starts. It ends at `offset`. */
  start = 0;
  /** Its first operand: an index, a constant's low 32 bits, a block type, or a memory access's offset. */
  operand = 0;
  /** For a memory access: the log of the alignment that it claims. */
  align = 0;

  next(): boolean {
    if (this.offset >= this.end) return false;
    this.start = this.offset;
    let op = this.bytes[this.offset++];
    let operands = PLAIN_OPERANDS[op];
    if (op >= 0xfc && op <= 0xfe) {
      const number = this.unsigned();
      operands = number < 0x200 ? PREFIXED_OPERANDS[op - 0xfc][number] : Operands.Unknown;
      op = op * 0x1000 + number;
    }
    this.op = op;
    if (operands === Operands.Index) this.operand = this.unsigned();
    else if (operands === Operands.Signed) this.operand = this.signed();
    else if (operands !== Operands.None) this.readOperands(operands);
    return true;
  }

  private readOperands(operands: Operands): void {
    switch (operands) {
      case Operands.Memory:
      case Operands.MemoryAndLane:
        // This bit of the alignment says that a memory index follows.
        if ((this.align = this.unsigned()) & 0x40) this.unsigned();
        this.align &= 0x3f;
        this.operand = this.unsigned();
        return this.skip(operands === Operands.Memory ? 0 : 1);
      case Operands.TwoIndexes:
        this.operand = this.unsigned();
        return void this.unsigned();
      case Operands.OneByte:
        return this.skip(1);
      case Operands.FourBytes:
        return this.skip(4);
      case Operands.EightBytes:
        return this.skip(8);
      case Operands.SixteenBytes:
        return this.skip(16);
      case Operands.Labels:
        for (let count = this.unsigned(); count >= 0; count--) this.unsigned();
        return;
      case Operands.BlockType:
        this.operand = this.blockType();
        return;
      case Operands.Types:
        return void this.vector(() => this.valType());
      case Operands.Catches:
        this.operand = this.blockType();
        return void this.catchLabels();
      default:
        throw new UnsupportedError(
          `it uses an instruction that kmdb does not know (0x${this.op.toString(16)} at offset 0x${this.start.toString(16)})`,
          usesGc().advice,
        );
    }
  }

  /** Negative for one result or none, else the index of a type. */
  private blockType(): number {
    const type = this.signed();
    if (type < 0 && (type & 0x7f) !== ValType.Void) checkValType(type & 0x7f);
    return type;
  }

  valType(): ValType {
    return checkValType(this.byte());
  }

  catchLabels(): number[] {
    return this.vector(() => {
      const hasTag = this.byte() < 2;
      if (hasTag) this.unsigned();
      return this.unsigned();
    });
  }
}

export interface Instruction {
  op: number;
  operand: number;
  /** Its offset in the module. */
  start: number;
  /** br_table's labels with the default last, or try_table's. */
  labels?: number[];
  /** For an instruction that opens a block: the positions of its `end`, and of its `else` if it has one. */
  endAt: number;
  elseAt: number;
}

export function opensBlock(op: number): boolean {
  return op === Op.Block || op === Op.Loop || op === Op.If || op === Op.Try || op === Op.TryTable;
}

export function closesBlock(op: number): boolean {
  return op === Op.End || op === Op.Delegate;
}

/** Decodes code in full, for the few functions that are studied closely. */
export function decode(cursor: Cursor): Instruction[] {
  const code: Instruction[] = [];
  const open: Instruction[] = [];
  while (cursor.next()) {
    const { op, operand, start } = cursor;
    const instruction: Instruction = { op, operand, start, labels: undefined, endAt: -1, elseAt: -1 };
    if (op === Op.BrTable || op === Op.TryTable) {
      const again = new Cursor(cursor.bytes, start + 1);
      if (op === Op.TryTable) again.signed();
      instruction.labels =
        op === Op.TryTable ? again.catchLabels() : [...again.vector(() => again.unsigned()), again.unsigned()];
    }
    const innermost = open.at(-1);
    if (opensBlock(op)) open.push(instruction);
    else if (innermost && op === Op.Else) innermost.elseAt = code.length;
    else if (innermost && closesBlock(op)) {
      innermost.endAt = code.length;
      open.pop();
    }
    code.push(instruction);
  }
  return code;
}
