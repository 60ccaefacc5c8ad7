import { ACCESSES, ValType } from '../binary/opcodes.js';

/** An instruction that touches memory at the address below its other operands. */
export interface Touch {
  bytes: number;
  writes: boolean;
  operands: ValType[];
  results: number;
}

const { I32, I64, V128 } = { I32: ValType.I32, I64: ValType.I64, V128: ValType.V128 };
const [SIMD, ATOMIC] = [0xfd000, 0xfe000];
/** Each group of atomic instructions comes in these widths, in this order. */
const ATOMIC_WIDTHS = [
  [I32, 4],
  [I64, 8],
  [I32, 1],
  [I32, 2],
  [I64, 1],
  [I64, 2],
  [I64, 4],
] as const;
const READ_MODIFY_WRITE_GROUPS = 6;

const read = (bytes: number, ...operands: ValType[]): Touch => ({ bytes, writes: false, operands, results: 1 });
const write = (bytes: number, results: number, ...operands: ValType[]): Touch => ({
  bytes,
  writes: true,
  operands,
  results,
});
const from = (first: number, touches: Touch[]): [number, Touch][] => touches.map((touch, i) => [first + i, touch]);

export const TOUCHES: ReadonlyMap<number, Touch> = new Map([
  ...Array.from(ACCESSES, ([op, { store, bytes, type }]): [number, Touch] => [
    op,
    store ? write(bytes, 0, type) : read(bytes),
  ]),
  // Extending loads, and splats; then lanes, and loads that are padded with zeros.
  ...from(
    SIMD + 0x01,
    [8, 8, 8, 8, 8, 8, 1, 2, 4, 8].map((bytes) => read(bytes)),
  ),
  ...from(SIMD + 0x54, [
    ...[1, 2, 4, 8].map((bytes) => read(bytes, V128)),
    ...[1, 2, 4, 8].map((bytes) => write(bytes, 0, V128)),
    read(4),
    read(8),
  ]),
  // Notify, and the two waits.
  ...from(ATOMIC, [read(4, I32), read(4, I32, I64), read(8, I64, I64)]),
  ...from(ATOMIC + 0x10, [
    ...ATOMIC_WIDTHS.map(([, bytes]) => read(bytes)),
    ...ATOMIC_WIDTHS.map(([type, bytes]) => write(bytes, 0, type)),
    ...Array.from({ length: READ_MODIFY_WRITE_GROUPS }, () =>
      ATOMIC_WIDTHS.map(([type, bytes]) => write(bytes, 1, type)),
    ).flat(),
    ...ATOMIC_WIDTHS.map(([type, bytes]) => write(bytes, 1, type, type)),
  ]),
]);

/** What the check is told of an access, as bits. */
export const enum AccessFlag {
  Write = 1,
  /** An aligned read that is partly inside a buffer is fine: string functions read whole words, and compilers widen loads. */
  Word = 2,
  /** In a function that has a part of the old allocator inlined, which looks at the header before a buffer. */
  Inlined = 4,
  /** In a function that calls free, and no wider than the flags that munmap reads after that. */
  MapFlags = 8,
}
