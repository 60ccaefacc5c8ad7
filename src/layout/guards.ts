/*
 * The bytes around a buffer, which the allocator writes and both it and the debugger check:
 *
 *   | lead: feedface x4 | requested bytes | slack: bb... | redzone, size | bufctl | bufctl ^ state |
 *                       ^ addr            ^ addr + size  ^ addr + bufsize
 *
 * Every one of them follows from the bufctl, so a change to any single byte shows.
 */
import { Size } from './constants.js';

export const enum Pattern {
  Free = 0xdeadbeef | 0,
  Uninitialized = 0xbaddcafe | 0,
  Redzone = 0xfeedface | 0,
  /** The redzone's first word when a sized allocation fills its buffer, so that the guard byte falls on it. */
  RedzoneWithGuard = 0xfeedfabb | 0,
  GuardByte = 0xbb,
  GuardWord = 0xbbbbbbbb | 0,
  TagAllocated = 0xa110c8ed | 0,
  TagFree = 0xf4eef4ee | 0,
}

/** Word offsets in the buftag. */
export const enum Tag {
  Redzone,
  Size,
  Bufctl,
  Bxstat,
}

/** The size of a plain cache allocation, which has no size encoding. */
export const enum Request {
  Unsized = -1,
}

/** Two copies of a pattern as one double. No pattern reads as NaN or zero, so comparing doubles is exact. */
export function doubled(pattern: number): number {
  return new Float64Array(Int32Array.of(pattern, pattern).buffer)[0];
}

/** Modulo 2^32. */
const INVERSE_OF_251 = 0x9a020a33;
const FREE = doubled(Pattern.Free);
const REDZONE = doubled(Pattern.Redzone);

export function writeAllocatedTag(words: Int32Array, tag: number, bufsize: number, size: number, ctl: number): void {
  words[tag + Tag.Redzone] = size === bufsize ? Pattern.RedzoneWithGuard : Pattern.Redzone;
  words[tag + Tag.Size] = size === Request.Unsized ? Pattern.Redzone : Math.imul(size, 251) + 1;
  words[tag + Tag.Bufctl] = ctl;
  words[tag + Tag.Bxstat] = ctl ^ Pattern.TagAllocated;
}

export function writeFreeTag(words: Int32Array, tag: number, ctl: number): void {
  words[tag + Tag.Redzone] = Pattern.Redzone;
  words[tag + Tag.Size] = Pattern.Redzone;
  words[tag + Tag.Bufctl] = ctl;
  words[tag + Tag.Bxstat] = ctl ^ Pattern.TagFree;
}

export function redzoneIntact(words: Int32Array, tag: number, bufsize: number, size: number): boolean {
  return (
    words[tag + Tag.Redzone] === (size === bufsize ? Pattern.RedzoneWithGuard : Pattern.Redzone) &&
    words[tag + Tag.Size] === (size === Request.Unsized ? Pattern.Redzone : (Math.imul(size, 251) + 1) | 0)
  );
}

export function tagIntact(words: Int32Array, tag: number, ctl: number, state: number): boolean {
  return words[tag + Tag.Bufctl] === ctl && words[tag + Tag.Bxstat] === (ctl ^ state);
}

export function leadIntact(doubles: Float64Array, addr: number): boolean {
  const lead = (addr - Size.Lead) >>> 3;
  return doubles[lead] === REDZONE && doubles[lead + 1] === REDZONE;
}

/** Whether the bytes from address `from` up to word index `endWord` all hold the guard byte. */
export function slackIntact(words: Int32Array, from: number, endWord: number): boolean {
  let word = from >>> 2;
  if (word >= endWord) return true;
  let changed = (words[word] ^ Pattern.GuardWord) >> ((from & 3) << 3);
  while (++word < endWord) changed |= words[word] ^ Pattern.GuardWord;
  return changed === 0;
}

export function poisonIntact(doubles: Float64Array, addr: number, length: number): boolean {
  const first = addr >>> 3;
  for (let i = first, end = first + (length >>> 3); i < end; i++) if (doubles[i] !== FREE) return false;
  return true;
}

/** Whether an address was read from a freed buffer. A field's offset may have been added, or a header's size taken off. */
export function isPoison(addr: number): boolean {
  return Math.abs(addr - (Pattern.Free >>> 0)) <= Size.Page;
}

/** The size of a live buffer whose records are lost, by the first buftag after it. */
export function sizeFromTag(words: Int32Array, addr: number): number | undefined {
  for (let tag = addr >>> 2; tag + Tag.Bxstat < words.length; tag += 2) {
    const state = words[tag + Tag.Bufctl] ^ words[tag + Tag.Bxstat];
    if (state === Pattern.TagFree) return undefined;
    if (state === Pattern.TagAllocated) return Math.imul(words[tag + Tag.Size] - 1, INVERSE_OF_251) >>> 0;
  }
  return undefined;
}
