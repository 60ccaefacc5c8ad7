/*
 * Auditing writes who did what, and when, into the buffer's bufctl, and appends a copy to the transaction log. The
 * bufctl keeps the allocating stack through the free, and the previous owner's stacks through the next allocation, so
 * the facts that a diagnosis needs most outlive the log.
 */
import { Kmf, Meta } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';
import type { Settings } from './options.js';

const { Bufctl, Contents, Log, Root, Thread } = RECORDS;

const TIME = (Meta.Root + Root.timestamp) / 2;
const SERIAL = (Meta.Root + Root.serial) / 2;

/** Reading the clock costs as much as a transaction, so a burst of them reads it only every so often. */
const MAX_CLOCK_STRIDE = 256;
const BURST_NANOSECONDS_PER_TRANSACTION = 2000;

export class Auditor {
  readonly log: number;
  readonly contentLog: number;
  readonly contentBytes: number;
  private readonly epoch = performance.now();
  private clockStride = 1;
  private readonly untilClock: number;

  constructor(
    private readonly meta: MetaStore,
    thread: number,
    { flags, transactionLogBytes, contentLogBytes, contentBytes }: Settings,
  ) {
    this.untilClock = thread + Thread.untilClock;
    this.expireClock();
    const records = Math.floor(transactionLogBytes / 4 / Bufctl.WORDS);
    this.log = flags & Kmf.Audit ? this.createLog(Root.transactionLog, records * Bufctl.WORDS) : 0;
    this.contentLog = flags & Kmf.Contents ? this.createLog(Root.contentLog, contentLogBytes >>> 2) : 0;
    this.contentBytes = Math.min(contentBytes, (contentLogBytes - Contents.WORDS * 4) & -16);
  }

  /** Has the next transaction read the clock. Call it where time may have passed unseen. */
  expireClock(): void {
    this.meta.words[this.untilClock] = 1;
  }

  allocated(ctl: number, stack: number): void {
    const { words, floats } = this.meta;
    if (--this.meta.words[this.untilClock] === 0) this.readClock();
    words[ctl + Bufctl.priorAlloc] = words[ctl + Bufctl.allocStack];
    words[ctl + Bufctl.priorFree] = words[ctl + Bufctl.stack];
    words[ctl + Bufctl.allocStack] = stack;
    words[ctl + Bufctl.contents] = 0;
    floats[(ctl + Bufctl.allocTime) >> 1] = floats[TIME] + 1;
    this.record(ctl, stack);
  }

  freed(ctl: number, stack: number, memory: Int32Array): void {
    if (--this.meta.words[this.untilClock] === 0) this.readClock();
    if (this.contentLog !== 0) this.saveContents(ctl, memory);
    this.record(ctl, stack);
  }

  private createLog(field: number, size: number): number {
    if (size <= Contents.WORDS) return 0;
    const { meta } = this;
    const log = meta.allocate(Log.WORDS);
    const base = meta.allocate(size);
    meta.set(log + Log.base, base);
    meta.set(log + Log.cursor, base);
    meta.set(log + Log.limit, base + size);
    meta.set(Meta.Root + field, log);
    return log;
  }

  private readClock(): void {
    const { floats } = this.meta;
    const now = Math.round((performance.now() - this.epoch) * 1e6);
    const inBurst = now - floats[TIME] < this.clockStride * BURST_NANOSECONDS_PER_TRANSACTION;
    this.meta.words[this.untilClock] = this.clockStride = inBurst
      ? Math.min(this.clockStride * 2, MAX_CLOCK_STRIDE)
      : 1;
    if (now > floats[TIME]) floats[TIME] = now;
  }

  private record(ctl: number, stack: number): void {
    const { words, floats } = this.meta;
    const from = ctl >>> 1;
    words[ctl + Bufctl.stack] = stack;
    floats[from + Bufctl.timestamp / 2] = ++floats[TIME];
    floats[from + Bufctl.serial / 2] = ++floats[SERIAL];
    const entry = this.reserve(this.log, Bufctl.WORDS);
    if (entry === 0) return;
    // Two words at a time, and unrolled. The odd words are never large enough to make a pair read as NaN.
    const to = entry >>> 1;
    floats[to] = floats[from];
    floats[to + 1] = floats[from + 1];
    floats[to + 2] = floats[from + 2];
    floats[to + 3] = floats[from + 3];
    floats[to + 4] = floats[from + 4];
    floats[to + 5] = floats[from + 5];
    floats[to + 6] = floats[from + 6];
    floats[to + 7] = floats[from + 7];
    words[ctl + Bufctl.lastlog] = entry;
  }

  private saveContents(ctl: number, memory: Int32Array): void {
    const { words, floats } = this.meta;
    const length = Math.min(words[ctl + Bufctl.size], this.contentBytes);
    const count = ((length + 15) >> 4) << 2;
    const entry = this.reserve(this.contentLog, Contents.WORDS + count);
    if (entry === 0) return;
    const addr = words[ctl + Bufctl.addr];
    words[entry + Contents.addr] = addr;
    words[entry + Contents.serial] = floats[SERIAL] + 1;
    words[entry + Contents.length] = length;
    for (let from = addr >>> 2, to = entry + Contents.WORDS, end = to + count; to < end;) words[to++] = memory[from++];
    words[ctl + Bufctl.contents] = entry;
  }

  private reserve(log: number, size: number): number {
    const { words } = this.meta;
    if (log === 0 || words[Meta.Root + Root.logsFrozen] !== 0) return 0;
    let entry = words[log + Log.cursor];
    if (entry + size > words[log + Log.limit]) entry = words[log + Log.base];
    words[log + Log.cursor] = entry + size;
    return entry;
  }
}
