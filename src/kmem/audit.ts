/*
 * Auditing writes who did what, and when, into the buffer's bufctl, and appends a copy to the transaction log. The
 * bufctl keeps the allocating stack through the free, and the previous owner's stacks through the next allocation, so
 * the facts that a diagnosis needs most outlive the log.
 */
import { Kmf, Meta } from '../layout/constants.js';
import { RECORDS } from '../layout/records.js';
import type { MetaStore } from './meta.js';
import type { Settings } from './options.js';

const { Bufctl, Contents, Log, Root } = RECORDS;

/** Reading the clock costs as much as a transaction, so a burst of them reads it only every so often. */
const MAX_CLOCK_STRIDE = 64;
const BURST_NANOSECONDS_PER_TRANSACTION = 2000;

export class Auditor {
  private readonly log: number;
  private readonly contentLog: number;
  private readonly contentBytes: number;
  private readonly epoch = performance.now();
  private clockStride = 1;
  private untilClock = 1;

  constructor(
    private readonly meta: MetaStore,
    { flags, transactionLogBytes, contentLogBytes, contentBytes }: Settings,
  ) {
    const records = Math.floor(transactionLogBytes / 4 / Bufctl.WORDS);
    this.log = flags & Kmf.Audit ? this.createLog(Root.transactionLog, records * Bufctl.WORDS) : 0;
    this.contentLog = flags & Kmf.Contents ? this.createLog(Root.contentLog, contentLogBytes >>> 2) : 0;
    this.contentBytes = Math.min(contentBytes, contentLogBytes - Contents.WORDS * 4);
  }

  /** Has the next transaction read the clock. Call it where time may have passed unseen. */
  expireClock(): void {
    this.untilClock = 1;
  }

  allocated(ctl: number, stack: number): void {
    const { words, floats } = this.meta;
    const time = this.tick();
    words[ctl + Bufctl.priorAlloc] = words[ctl + Bufctl.allocStack];
    words[ctl + Bufctl.priorFree] = words[ctl + Bufctl.stack];
    words[ctl + Bufctl.allocStack] = stack;
    words[ctl + Bufctl.contents] = 0;
    floats[(ctl + Bufctl.allocTime) >> 1] = time;
    this.record(ctl, stack, time);
  }

  freed(ctl: number, stack: number, memory: Int32Array): void {
    const time = this.tick();
    if (this.contentLog !== 0) this.saveContents(ctl, memory);
    this.record(ctl, stack, time);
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

  private tick(): number {
    const { floats } = this.meta;
    const at = (Meta.Root + Root.timestamp) >> 1;
    const next = floats[at] + 1;
    return (floats[at] = --this.untilClock > 0 ? next : this.readClock(next));
  }

  private readClock(earliest: number): number {
    const now = Math.round((performance.now() - this.epoch) * 1e6);
    const inBurst = now - earliest < this.clockStride * BURST_NANOSECONDS_PER_TRANSACTION;
    this.untilClock = this.clockStride = inBurst ? Math.min(this.clockStride * 2, MAX_CLOCK_STRIDE) : 1;
    return Math.max(now, earliest);
  }

  private record(ctl: number, stack: number, time: number): void {
    const { words, floats } = this.meta;
    const serial = ++floats[(Meta.Root + Root.serial) >> 1];
    words[ctl + Bufctl.stack] = stack;
    floats[(ctl + Bufctl.timestamp) >> 1] = time;
    floats[(ctl + Bufctl.serial) >> 1] = serial;
    const entry = this.reserve(this.log, Bufctl.WORDS);
    if (entry === 0) return;
    for (let i = 0; i < Bufctl.WORDS; i++) words[entry + i] = words[ctl + i];
    words[ctl + Bufctl.lastlog] = entry;
  }

  private saveContents(ctl: number, memory: Int32Array): void {
    const { words, floats } = this.meta;
    const length = Math.min(words[ctl + Bufctl.size], this.contentBytes);
    const count = (length + 3) >> 2;
    const entry = this.reserve(this.contentLog, Contents.WORDS + count);
    if (entry === 0) return;
    const addr = words[ctl + Bufctl.addr];
    words[entry + Contents.addr] = addr;
    words[entry + Contents.serial] = floats[(Meta.Root + Root.serial) >> 1] + 1;
    words[entry + Contents.length] = length;
    for (let i = 0; i < count; i++) words[entry + Contents.WORDS + i] = memory[(addr >>> 2) + i];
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
