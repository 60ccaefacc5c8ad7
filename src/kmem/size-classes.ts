import { Size } from '../layout/constants.js';

const steps = (from: number, to: number, step: number): number[] =>
  Array.from({ length: (to - from) / step + 1 }, (_, i) => from + i * step);

/** The N of each kmem_alloc_N cache. */
export const SIZE_CLASSES: readonly number[] = [
  ...steps(8, 64, 8),
  ...steps(80, 128, 16),
  ...steps(160, 256, 32),
  ...steps(320, 512, 64),
  ...[640, 768, 896, 1152, 1344, 1600, 2048, 2688, 4096, 8192, 12288],
  ...steps(16384, Size.MaxBuf, 8192),
];

/** Entry `(size + 7) >> 3` is the index of the smallest class that holds `size` and is a multiple of `align`. */
export function classTable(classes: readonly number[], align: number): Uint8Array {
  const table = new Uint8Array(Size.MaxBuf / Size.Align + 1);
  let from = 0;
  classes.forEach((size, index) => {
    if (size % align !== 0) return;
    table.fill(index, from, size / Size.Align + 1);
    from = size / Size.Align + 1;
  });
  return table;
}
