// The phrases that messages are made of.
import type { FrameSymbol } from '../layout/image.js';
import { callerOf } from '../view/stacks.js';

/** What must be said wherever a watched heap might pass for a checked one. */
export const ONLY_WATCHED = 'only the growth of its memory was watched, and no buffer was checked';

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** "a 48-byte buffer at 0x1a2f40 (kmem_alloc_48)" */
export function describeBuffer(size: number, addr: number, cache: string): string {
  const article = /^(?:8\d*|1[18](?:\d{3})*)$/.test(String(size)) ? 'an' : 'a';
  return `${article} ${size}-byte buffer at 0x${addr.toString(16)} (${cache})`;
}

/** What to call the user's own code in a stack: its function, or its place where that has no name. */
export function callerName(frames: readonly FrameSymbol[]): string {
  const { function: name = 'unknown code', file, line } = callerOf(frames) ?? {};
  return name === '<anonymous>' && file ? `${file.split(/[/\\]/).pop()}:${line}` : name;
}
