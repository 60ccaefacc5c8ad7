// Finds every guard or poison byte that is not what the allocator left there.
import { BufState, Size } from '../../layout/constants.js';
import * as guards from '../../layout/guards.js';
import { Pattern, Request } from '../../layout/guards.js';
import type { BufferView, SlabView } from '../../view/slab.js';
import type { Target } from '../../view/target.js';

const { leadIntact, poisonIntact, redzoneIntact, slackIntact, tagIntact, writeAllocatedTag, writeFreeTag } = guards;

/** The damaged part of one zone of a chunk. */
export interface Damage {
  buffer: BufferView;
  /** The redzone before it; a free buffer's poison; or all that lies after the requested bytes. */
  zone: 'lead' | 'poison' | 'tail';
  /** The zone's extent, and that of the damage in it. Ends are exclusive. */
  zoneStart: number;
  zoneEnd: number;
  start: number;
  end: number;
}

/** The byte that should be at an address in or around a buffer. */
export function expectedBytes(buffer: BufferView): (addr: number) => number {
  const { bufsize } = buffer.slab.fields;
  const allocated = buffer.state === BufState.Allocated;
  const tag = new Int32Array(Size.Buftag / 4);
  const size = buffer.slab.cache.sized ? buffer.size : Request.Unsized;
  if (allocated) writeAllocatedTag(tag, 0, bufsize, size, buffer.ctl);
  else writeFreeTag(tag, 0, buffer.ctl);
  return (addr) => {
    const offset = addr - buffer.addr;
    const inside = allocated ? Pattern.GuardWord : Pattern.Free;
    const word = offset < 0 ? Pattern.Redzone : offset < bufsize ? inside : tag[(offset - bufsize) >>> 2];
    return (word >>> ((addr & 3) * 8)) & 0xff;
  };
}

function poisonLength(slab: SlabView): number {
  return Math.min(slab.fields.bufsize, slab.cache.fields.poison);
}

function* damageTo(target: Target, buffer: BufferView): Generator<Damage> {
  const { bytes } = target.memory;
  const { addr, size, slab } = buffer;
  const tag = addr + slab.fields.bufsize;
  const allocated = buffer.state === BufState.Allocated;
  const expected = expectedBytes(buffer);
  const zones = [
    ['lead', addr - Size.Lead, addr],
    ['poison', addr, addr + (allocated ? 0 : poisonLength(slab))],
    ['tail', allocated ? addr + size : tag, tag + Size.Buftag],
  ] as const;
  for (const [zone, zoneStart, zoneEnd] of zones) {
    let [start, end] = [zoneStart, zoneEnd];
    while (start < end && bytes[start] === expected(start)) start++;
    while (start < end && bytes[end - 1] === expected(end - 1)) end--;
    if (start < end) yield { buffer, zone, zoneStart, zoneEnd, start, end };
  }
}

/** The damage in one slab, in address order. */
export function verifySlab(target: Target, slab: SlabView): Damage[] {
  if (!slab.cache.guarded) return [];
  const { base, chunksize, bufsize, chunks, bufctls, start, size: slabsize } = slab.fields;
  const { sized } = slab.cache;
  const { bufctlWords } = slab.cache.fields;
  const { state: stateField, size: sizeField } = target.store.layout.Bufctl;
  const meta = target.store.view.words;
  const { signedWords: words, doubles } = target.memory;
  const poison = poisonLength(slab);
  target.memory.need(start, slabsize);
  slab.loadRecords();

  const damage: Damage[] = [];
  for (let index = 0; index < chunks; index++) {
    const addr = base + index * chunksize;
    const ctl = bufctls + index * bufctlWords;
    const tag = (addr + bufsize) >>> 2;
    const size = meta[ctl + sizeField];
    const intact =
      meta[ctl + stateField] === BufState.Allocated
        ? slackIntact(words, addr + size, tag) &&
          redzoneIntact(words, tag, bufsize, sized ? size : Request.Unsized) &&
          tagIntact(words, tag, ctl, Pattern.TagAllocated)
        : poisonIntact(doubles, addr, poison) &&
          redzoneIntact(words, tag, bufsize, Request.Unsized) &&
          tagIntact(words, tag, ctl, Pattern.TagFree);
    if (!intact || !leadIntact(doubles, addr)) damage.push(...damageTo(target, slab.buffer(index)));
  }
  return damage;
}

/** The damage in the whole heap, in address order. */
export function verifyHeap(target: Target): Damage[] {
  const damage: Damage[] = [];
  for (const slab of target.slabs()) for (const each of verifySlab(target, slab)) damage.push(each);
  return damage;
}
