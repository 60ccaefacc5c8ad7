import { BufState, Kmerr, Size } from '../../layout/constants.js';
import { Pattern, Tag } from '../../layout/guards.js';
import type { Fields } from '../../layout/records.js';
import type { BufferView } from '../../view/slab.js';
import { hex } from '../../view/store.js';
import type { Target } from '../../view/target.js';
import { type Draft, type Finding, finish, framesOf } from '../finding.js';
import { describeBuffer, plural } from '../wording.js';
import type { WrongWrite } from './blame.js';
import { expectedBytes } from './verify.js';

const SHOWN_BYTES = 32;

export const DAMAGE_CODES: readonly Kmerr[] = [Kmerr.Modified, Kmerr.Redzone, Kmerr.BadBuftag, Kmerr.BadBufctl];

/** Whether all that is wrong is a well-formed buftag that belongs to some other buffer. */
function hasForeignTag({ memory }: Target, { buffer, start, end }: WrongWrite): boolean {
  const tag = buffer.addr + buffer.slab.fields.bufsize;
  const at = tag >>> 2;
  const wellFormed =
    (memory.signedWords[at + Tag.Bufctl] ^ memory.signedWords[at + Tag.Bxstat]) === Pattern.TagAllocated;
  return start >= tag + Tag.Bufctl * 4 && end <= tag + Size.Buftag && wellFormed;
}

function phraseFor(target: Target, write: WrongWrite): string {
  const { kind, buffer, start, end } = write;
  if (kind === 'underflow') return 'redzone violation: write before start of buffer';
  if (kind === 'overflow') {
    const inBuftag = start - (buffer.addr + buffer.slab.fields.bufsize);
    if (inBuftag >= Tag.Bufctl * 4 && end - start + inBuftag <= Size.Buftag) {
      return hasForeignTag(target, write) ? 'bufctl corrupted' : 'boundary tag corrupted';
    }
    return 'redzone violation: write past end of buffer';
  }
  const word = start - (start % 8);
  const expected = expectedBytes(write.damage[0].buffer);
  const digits = (byteAt: (addr: number) => number): string =>
    Array.from({ length: 8 }, (_, i) => hex(byteAt(word + 7 - i)).padStart(2, '0')).join('');
  const offset = `${word < buffer.addr ? '-' : ''}0x${hex(Math.abs(word - buffer.addr))}`;
  const change = `0x${digits(expected)} replaced by 0x${digits((addr) => target.memory.bytes[addr])}`;
  return `buffer modified after being freed; modification occurred at offset ${offset} (${change})`;
}

function messageFor({ kind, buffer, start, end, alternative }: WrongWrite, foreignTag: boolean): string {
  const what = describeBuffer(buffer.size, buffer.addr, buffer.slab.cache.name);
  const written = `${plural(end - start, 'byte')} written at offset ${start - buffer.addr}`;
  if (foreignTag) return `the boundary tag of ${what} was overwritten with another buffer's`;
  if (kind === 'use-after-free') return `write after free to ${what}: ${written}`;
  if (kind === 'corrupt-metadata') {
    return `wild write of ${plural(end - start, 'byte')} at 0x${hex(start)}, in heap memory that was never allocated`;
  }
  // A write that starts at a buffer's edge is almost surely that buffer's. One that lies between two may be either's.
  const stray = alternative?.state === BufState.Allocated && (end < buffer.addr || start > buffer.addr + buffer.size);
  const doubt = stray ? `, unless it is ${kind === 'overflow' ? 'an underflow' : 'an overflow'} of its neighbour` : '';
  return `${kind} of ${what}: ${written}${doubt}`;
}

/** Describes a wrong write. `noticed` is the fault that the allocator raised over it, if it did. */
export function explainWrite(target: Target, write: WrongWrite, noticed?: Fields<'Fault'>): Finding {
  const { buffer, start, end, alternative, damage } = write;
  const frames = (stack: number): Draft['stacks']['at'] => framesOf(target, stack);
  const latest = ({ ctl }: BufferView): Fields<'Bufctl'> => target.transaction(ctl);
  const { allocStack, stack, serial } = latest(buffer);
  const freed = buffer.state === BufState.Freed;
  const foreignTag = write.kind === 'overflow' && hasForeignTag(target, write);
  const victims = new Set(
    damage.filter((each) => each.buffer.state === BufState.Allocated).map((each) => each.buffer.addr),
  );
  victims.delete(buffer.addr);

  const notes: string[] = [];
  if (victims.size > 0 && !alternative) notes.push(`the write ran into ${plural(victims.size, 'other live buffer')}`);
  if (alternative) {
    const other = describeBuffer(alternative.size, alternative.addr, alternative.slab.cache.name);
    const side = alternative.addr < buffer.addr ? 'a write past the end of' : 'a write before the start of';
    notes.push(
      `${alternative.state === BufState.Freed ? 'a write after free to' : side} its neighbour, ${other}, would look the same`,
    );
  }
  const neighbourStack = alternative && frames(latest(alternative).allocStack);
  const shown = target.read(start, Math.min(end - start, SHOWN_BYTES)) ?? [];
  const now = noticed?.serial ?? target.store.root.serial;
  const draft: Draft = {
    kind: foreignTag ? 'corrupt-metadata' : write.kind,
    message: messageFor(write, foreignTag),
    address: buffer.addr,
    size: buffer.size,
    bytes: end - start,
    offset: start - buffer.addr,
    written: Array.from(shown, (byte) => hex(byte).padStart(2, '0')).join(''),
    cache: buffer.slab.cache.name,
    phrase: phraseFor(target, write),
    freedTransactionsAgo: freed && serial > 0 ? Math.max(0, now - serial) : undefined,
    stacks: { at: frames(noticed?.stack ?? 0), alloc: frames(allocStack), free: freed ? frames(stack) : undefined },
    related: neighbourStack ? [{ label: 'neighbour from', stack: neighbourStack }] : [],
    notes,
  };
  return finish(draft, false);
}

/** For a program that caught the fault and then mended the damage: only the record is left. */
export function explainMended(target: Target, fault: Fields<'Fault'>): Finding {
  const { size, addr, cache, allocStack } = target.transaction(fault.bufctl);
  const [at, alloc] = [fault.stack, allocStack].map((stack) => framesOf(target, stack));
  const kind = fault.code === Kmerr.Modified ? 'use-after-free' : 'overflow';
  const message = `${describeBuffer(size, addr, target.cache(cache).name)} was found damaged, and has been restored since`;
  return finish({ kind, message, address: addr, size, stacks: { at, alloc } }, false);
}
