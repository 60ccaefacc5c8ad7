/** An i32 is a signed number. Every other type is the bigint of its bits. */
export type Value = number | bigint;

/** Stops a trial run: a trap, or something that an allocator has no reason to do. */
export class Halt extends Error {}
export class OutOfBounds extends Halt {}

type Binary = (a: bigint, b: bigint, bits: number) => bigint | boolean;

const signed = (value: bigint, bits: number): bigint => BigInt.asIntN(bits, value);
const shift = (by: bigint, bits: number): bigint => by % BigInt(bits);
function divisor(value: bigint): bigint {
  if (value === 0n) throw new Halt('division by zero');
  return value;
}

/** In opcode order, from `eq`. Operands are unsigned. */
const COMPARISONS: Binary[] = [
  (a, b) => a === b,
  (a, b) => a !== b,
  (a, b, n) => signed(a, n) < signed(b, n),
  (a, b) => a < b,
  (a, b, n) => signed(a, n) > signed(b, n),
  (a, b) => a > b,
  (a, b, n) => signed(a, n) <= signed(b, n),
  (a, b) => a <= b,
  (a, b, n) => signed(a, n) >= signed(b, n),
  (a, b) => a >= b,
];

/** In opcode order, from `clz`. */
const ARITHMETIC: Binary[] = [
  (a, _, n) => BigInt(a === 0n ? n : n - a.toString(2).length),
  (a, _, n) => BigInt(a === 0n ? n : (a & -a).toString(2).length - 1),
  (a) => BigInt(a.toString(2).replaceAll('0', '').length),
  (a, b) => a + b,
  (a, b) => a - b,
  (a, b) => a * b,
  (a, b, n) => signed(a, n) / divisor(signed(b, n)),
  (a, b) => a / divisor(b),
  (a, b, n) => signed(a, n) % divisor(signed(b, n)),
  (a, b) => a % divisor(b),
  (a, b) => a & b,
  (a, b) => a | b,
  (a, b) => a ^ b,
  (a, b, n) => a << shift(b, n),
  (a, b, n) => signed(a, n) >> shift(b, n),
  (a, b, n) => a >> shift(b, n),
  (a, b, n) => (a << shift(b, n)) | (a >> (BigInt(n) - shift(b, n))),
  (a, b, n) => (a >> shift(b, n)) | (a << (BigInt(n) - shift(b, n))),
];

const extend =
  (from: number): Binary =>
  (a) =>
    signed(a, from);
const isZero: Binary = (a) => a === 0n;

interface Operation {
  apply: Binary;
  operandBits: number;
  resultBits: number;
}

const OPERATIONS = new Map<number, Operation>();
for (const [first, operandBits, resultBits, group] of [
  [0x45, 32, 32, [isZero, ...COMPARISONS]],
  [0x50, 64, 32, [isZero, ...COMPARISONS]],
  [0x67, 32, 32, ARITHMETIC],
  [0x79, 64, 64, ARITHMETIC],
  [0xa7, 64, 32, [extend(32)]],
  [0xac, 32, 64, [extend(32), extend(64)]],
  [0xc0, 32, 32, [extend(8), extend(16)]],
  [0xc2, 64, 64, [extend(8), extend(16), extend(32)]],
] as const) {
  group.forEach((apply, i) => OPERATIONS.set(first + i, { apply, operandBits, resultBits }));
}

/** The i32 instructions that nearly all of an allocator is made of, without the cost of bigints. */
const COMMON: Partial<Record<number, (a: number, b: number) => number | boolean>> = {
  0x45: (a) => a === 0,
  0x46: (a, b) => a === b,
  0x47: (a, b) => a !== b,
  0x49: (a, b) => a >>> 0 < b >>> 0,
  0x4b: (a, b) => a >>> 0 > b >>> 0,
  0x4d: (a, b) => a >>> 0 <= b >>> 0,
  0x4f: (a, b) => a >>> 0 >= b >>> 0,
  0x6a: (a, b) => a + b,
  0x6b: (a, b) => a - b,
  0x71: (a, b) => a & b,
  0x72: (a, b) => a | b,
  0x74: (a, b) => a << b,
  0x76: (a, b) => a >>> b,
};

/** Computes an integer instruction. Allocators use no floating point. */
export function compute(op: number, a: Value, b: Value): Value {
  const common = typeof a === 'number' && typeof b === 'number' ? COMMON[op]?.(a, b) : undefined;
  if (common !== undefined) return Number(common) | 0;
  const operation = OPERATIONS.get(op);
  if (!operation) throw new Halt('not integer arithmetic');
  const { apply, operandBits, resultBits } = operation;
  const unsigned = (value: Value): bigint => BigInt.asUintN(operandBits, BigInt(value));
  const result = BigInt(apply(unsigned(a), unsigned(b), operandBits));
  return resultBits === 32 ? Number(signed(result, 32)) : BigInt.asUintN(64, result);
}

/** The instructions that take floats and give an i32: comparisons, truncations and the reinterpretation. */
const givesI32 = (op: number): boolean =>
  op <= 0x66 || (op >= 0xa8 && op <= 0xab) || op === 0xbc || (op >= 0xfc000 && op <= 0xfc003);

/** As `compute`, but whatever has to do with floats comes to zero. */
export function computeRoughly(op: number, a: Value, b: Value): Value {
  return OPERATIONS.has(op) ? compute(op, a, b) : givesI32(op) ? 0 : 0n;
}
