const PAGE = 4096;

/** A sparse memory that copies on write, so that a trial can start from any earlier one at little cost. */
export class ScratchMemory {
  private readonly pages = new Map<number, Uint8Array>();
  private readonly segments: { addr: number; bytes: Uint8Array }[] = [];

  constructor(private readonly parent?: ScratchMemory) {}

  /** Sets initial contents without copying them yet. */
  addSegment(addr: number, bytes: Uint8Array): void {
    this.segments.push({ addr, bytes });
    for (const [number, page] of this.pages) overlay(page, number, addr, bytes);
  }

  get(addr: number): number {
    return this.readable(Math.floor(addr / PAGE))[addr % PAGE];
  }

  set(addr: number, byte: number): void {
    const number = Math.floor(addr / PAGE);
    let page = this.pages.get(number);
    if (!page) this.pages.set(number, (page = this.readable(number).slice()));
    page[addr % PAGE] = byte;
  }

  word(addr: number): number {
    return (this.get(addr) | (this.get(addr + 1) << 8) | (this.get(addr + 2) << 16) | (this.get(addr + 3) << 24)) >>> 0;
  }

  setWord(addr: number, word: number): void {
    for (let i = 0; i < 4; i++) this.set(addr + i, word >>> (8 * i));
  }

  fill(addr: number, length: number, byte: number): void {
    for (let i = 0; i < length; i++) this.set(addr + i, byte);
  }

  /** How many of these bytes have this value. */
  count(addr: number, length: number, byte: number): number {
    let count = 0;
    for (let i = 0; i < length; i++) if (this.get(addr + i) === byte) count++;
    return count;
  }

  private readable(number: number): Uint8Array {
    let page = this.pages.get(number) ?? this.parent?.readable(number);
    if (!page) {
      this.pages.set(number, (page = new Uint8Array(PAGE)));
      for (const { addr, bytes } of this.segments) overlay(page, number, addr, bytes);
    }
    return page;
  }
}

function overlay(page: Uint8Array, number: number, addr: number, bytes: Uint8Array): void {
  const from = number * PAGE - addr;
  if (from > -PAGE && from < bytes.length) page.set(bytes.subarray(Math.max(0, from), from + PAGE), Math.max(0, -from));
}
