/** Maps offsets in the rewritten module back to the original's. */
export class OffsetMap {
  private readonly rewritten: number[] = [];
  private readonly original: number[] = [];

  /** Notes that a run of unchanged bytes starts at these two offsets. */
  note(rewritten: number, original: number): void {
    this.rewritten.push(rewritten);
    this.original.push(original);
  }

  shift(distance: number): void {
    for (let i = 0; i < this.rewritten.length; i++) this.rewritten[i] += distance;
  }

  /** Inserted code maps to the instruction that follows it. */
  toOriginal(offset: number): number {
    let low = 0;
    for (let high = this.rewritten.length - 1; low < high;) {
      const middle = (low + high + 1) >>> 1;
      if (this.rewritten[middle] <= offset) low = middle;
      else high = middle - 1;
    }
    return Math.min(this.original[low] + offset - this.rewritten[low], this.original[low + 1] ?? Infinity);
  }
}
