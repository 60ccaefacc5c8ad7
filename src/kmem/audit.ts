/*
 * Auditing writes who did what, and when, into the buffer's bufctl, and appends a copy to the transaction log. The
 * bufctl keeps the allocating stack through the free, and the previous owner's stacks through the next allocation, so
 * the facts that a diagnosis needs most outlive the log.
 */
import { BufState, Meta } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { Locks } from './locks.js';
import type { MetaStore } from './meta.js';
import type { LogName, Settings } from './settings.js';

const { Bufctl, Contents, Log, Root, Thread } = RECORDS;

const TIME = (Meta.Root + Root.timestamp) / 2;
const SERIAL = (Meta.Root + Root.serial) / 2;

/** Reading the clock costs as much as a transaction, so a burst of them reads it only every so often. */
const MAX_CLOCK_STRIDE = 256;
const BURST_NANOSECONDS_PER_TRANSACTION = 2000;

/** Sets up a new heap's clock and logs. */
export function createLogs(meta: MetaStore, { logs }: Settings): void {
  meta.setFloat(Meta.Root + Root.epoch, performance.timeOrigin + performance.now());
  const fields = {
    transaction: Root.transactionLog,
    contents: Root.contentLog,
    fail: Root.failLog,
    slab: Root.slabLog,
    zerosized: Root.zeroLog,
  };
  for (const [name, field] of Object.entries(fields)) {
    const size = Math.floor(logs[name as LogName] / 4 / Bufctl.WORDS) * Bufctl.WORDS;
    if (size === 0) continue;
    const [log, base] = [meta.allocate(Log.WORDS), meta.allocate(size)];
    meta.set(log + Log.base, base);
    meta.set(log + Log.cursor, base);
    meta.set(log + Log.limit, base + size);
    meta.set(Meta.Root + field, log);
  }
}

export class Auditor {
  readonly log: number;
  readonly contentLog: number;
  readonly contentBytes: number;
  private readonly epoch: number;
  private readonly lock: number;
  private clockStride = 1;
  private readonly untilClock: number;

  constructor(
    private readonly meta: MetaStore,
    private readonly locks: Locks,
    thread: number,
    { contentBytes, logs }: Settings,
  ) {
    this.untilClock = thread + Thread.untilClock;
    this.expireClock();
    this.epoch = meta.float(Meta.Root + Root.epoch) - performance.timeOrigin;
    this.log = meta.words[Meta.Root + Root.transactionLog];
    this.contentLog = meta.words[Meta.Root + Root.contentLog];
    this.lock = meta.words[Meta.Root + Root.logLock];
    this.contentBytes = Math.min(contentBytes, (logs.contents - Contents.WORDS * 4) & -16);
  }

  /** Has the next transaction read the clock. Call it where time may have passed unseen. */
  expireClock(): void {
    this.meta.words[this.untilClock] = 1;
  }

  allocated(ctl: number, stack: number): void {
    if (this.lock === 0) this.noteAllocation(ctl, stack);
    else this.locks.hold(this.lock, () => this.noteAllocation(ctl, stack));
  }

  /** `memory` is for the content log, and is absent where the buffer may not be touched. */
  freed(ctl: number, stack: number, memory: Int32Array | undefined): void {
    if (this.lock === 0) this.noteFree(ctl, stack, memory);
    else this.locks.hold(this.lock, () => this.noteFree(ctl, stack, memory));
  }

  /** The time of the transaction that is about to be made. */
  time(): number {
    return this.meta.floats[TIME] + 1;
  }

  /** Adds to the log that this field of the root points to, if it exists. */
  event(logField: number, addr: number, cache: number, size: number, stack: number): void {
    const { meta } = this;
    const log = meta.words[Meta.Root + logField];
    const entry = log && this.locks.hold(this.lock, () => this.reserve(log, Bufctl.WORDS));
    if (entry === 0) return;
    meta.set(entry + Bufctl.addr, addr);
    meta.set(entry + Bufctl.cache, cache);
    meta.set(entry + Bufctl.size, Math.min(size, 0xffff_ffff));
    meta.set(entry + Bufctl.state, BufState.Event);
    meta.set(entry + Bufctl.stack, stack);
    meta.setFloat(entry + Bufctl.timestamp, Math.max(this.time(), this.clock()));
    meta.setFloat(entry + Bufctl.serial, meta.floats[SERIAL]);
  }

  private noteAllocation(ctl: number, stack: number): void {
    const { words, floats } = this.meta;
    if (--this.meta.words[this.untilClock] === 0) this.readClock();
    words[ctl + Bufctl.priorAlloc] = words[ctl + Bufctl.allocStack];
    words[ctl + Bufctl.priorFree] = words[ctl + Bufctl.stack];
    words[ctl + Bufctl.allocStack] = stack;
    words[ctl + Bufctl.contents] = words[Meta.Root + Root.entry];
    floats[(ctl + Bufctl.allocTime) >> 1] = floats[TIME] + 1;
    this.record(ctl, stack);
  }

  private noteFree(ctl: number, stack: number, memory: Int32Array | undefined): void {
    if (--this.meta.words[this.untilClock] === 0) this.readClock();
    if (this.contentLog !== 0 && memory) this.saveContents(ctl, memory);
    this.record(ctl, stack);
  }

  private clock(): number {
    return Math.round((performance.now() - this.epoch) * 1e6);
  }

  private readClock(): void {
    const { floats } = this.meta;
    const now = this.clock();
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
