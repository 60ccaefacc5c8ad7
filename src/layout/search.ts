/** The position of the last key that is not above `value`, in `count` ascending keys; -1 if there is none. */
export function lastAtOrBelow(count: number, keyAt: (position: number) => number, value: number): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    if (keyAt(middle) <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
