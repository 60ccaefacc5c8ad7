// What the addresses and file names that a user gives stand for.
import { messageOf } from '../layout/errors.js';
import { type ArenaView, segmentView, type SegmentView } from '../view/arena.js';
import type { CacheView } from '../view/cache.js';
import { addressOf, hex, pointerOf } from '../view/store.js';
import type { Target } from '../view/target.js';
import type { Transaction } from '../view/transactions.js';
import { DcmdError } from './errors.js';
import type { Terminal } from './terminal.js';

function notA(what: string, addr: number | undefined): never {
  throw new DcmdError(`${hex(addr ?? 0)} is not ${what}`);
}

export function cacheAt(target: Target, addr: number | undefined): CacheView {
  const oversize = target.oversizeCache();
  // The name kmem_oversize is an arena's.
  if (
    addr === addressOf(oversize.fields.arena) &&
    oversize.name === target.arenas().find((arena) => arena.addr === addr)?.name
  )
    return oversize;
  return [...target.caches(), oversize].find((cache) => cache.addr === addr) ?? notA('a kmem cache', addr);
}

/** The cache at this address, or all of them. */
export function cachesAt(target: Target, addr: number | undefined): CacheView[] {
  return addr === undefined ? target.caches() : [cacheAt(target, addr)];
}

export function arenaAt(target: Target, addr: number | undefined): ArenaView {
  return target.arenas().find((arena) => arena.addr === addr) ?? notA('a vmem arena', addr);
}

export function segmentAt({ store }: Target, addr: number | undefined): SegmentView {
  const pointer = pointerOf(addr ?? 0);
  const readable = (at: number): boolean => at !== 0 && store.view.holds(at * 4, store.layout.Seg.WORDS * 4);
  const fields = readable(pointer) ? store.read('Seg', pointer) : undefined;
  const linked = fields && readable(fields.next) && store.read('Seg', fields.next).prev === pointer;
  return linked ? segmentView(pointer, fields) : notA('a vmem segment', addr);
}

export function bufctlAt(target: Target, addr: number | undefined): Transaction {
  const found = target.transactionAt(addr ?? 0);
  return found ?? notA(target.bufferAt(addr ?? 0) ? 'a bufctl but a buffer: try ::whatis' : 'a bufctl', addr);
}

/** Whether an address lies in the buffer that a log record is of. */
export function recordHolds(target: Target, { addr, size, cache }: Transaction, wanted: number): boolean {
  return wanted >= addr && wanted < addr + Math.max(size, target.cache(cache).fields.bufsize);
}

/** A file that cannot be read fails the dcmd, and says nothing about the dump. */
export function fileText({ files }: Terminal, path: string): string {
  try {
    return files.readText(path);
  } catch (error) {
    throw new DcmdError(messageOf(error));
  }
}
