const GRAIN = 4;
const BITS = 32;

/** Which words of a memory are in live buffers, a bit for each. Words that a buffer only partly covers do not count. */
export class Occupancy {
  private bits = new Int32Array(1 << 12);

  /** False if any of it was taken already. */
  take(addr: number, size: number): boolean {
    return this.paint(addr, size, true);
  }

  release(addr: number, size: number): void {
    this.paint(addr, size, false);
  }

  private paint(addr: number, size: number, taken: boolean): boolean {
    const end = Math.floor((addr + size) / GRAIN);
    if (end >= this.bits.length * BITS) {
      const old = this.bits;
      (this.bits = new Int32Array(2 * Math.ceil(end / BITS))).set(old);
    }
    const { bits } = this;
    let clashes = 0;
    for (let at = Math.ceil(addr / GRAIN); at < end; at = (at | (BITS - 1)) + 1) {
      const [index, first] = [at >>> 5, at % BITS];
      const mask = (-1 >>> (BITS - Math.min(BITS - first, end - at))) << first;
      clashes |= bits[index] & mask;
      bits[index] = taken ? bits[index] | mask : bits[index] & ~mask;
    }
    return clashes === 0;
  }
}
