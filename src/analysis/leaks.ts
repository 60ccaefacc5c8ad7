import type { BufferView } from '../target/slab.js';
import { callerOf } from '../target/stacks.js';
import type { Target } from '../target/target.js';
import { type Finding, finish, plural, publicFrames } from './finding.js';
import { reachabilityOf } from './reachability.js';

/** Leaked buffers of one cache and one stack, as ::findleaks groups them. */
export interface LeakGroup {
  oldest: BufferView;
  stack: number;
  /** Their numbers in the buffer index. */
  ids: number[];
  /** Of the buffers' whole sizes. */
  bytes: number;
  minSize: number;
  maxSize: number;
}

function allocationOf({ store }: Target, { ctl, slab }: BufferView): { stack: number; time: number } {
  if (!slab.cache.audited) return { stack: 0, time: 0 };
  const { Bufctl } = store.layout;
  return { stack: store.view.words[ctl + Bufctl.allocStack], time: store.view.doubles[(ctl + Bufctl.allocTime) >>> 1] };
}

export function leakGroupsOf(target: Target): LeakGroup[] {
  const { index, leaked } = target.memo(reachabilityOf);
  const groups = new Map<number, Map<number, LeakGroup & { time: number }>>();
  for (const id of leaked) {
    const buffer = index.buffer(id);
    const { stack, time } = allocationOf(target, buffer);
    const { cache } = buffer.slab;
    const size = cache.oversize ? buffer.size : buffer.bufsize;
    let byStack = groups.get(cache.pointer);
    if (!byStack) groups.set(cache.pointer, (byStack = new Map<number, LeakGroup & { time: number }>()));
    let group = byStack.get(stack);
    if (!group)
      byStack.set(stack, (group = { oldest: buffer, time, stack, ids: [], bytes: 0, minSize: size, maxSize: size }));
    if (time < group.time) Object.assign(group, { oldest: buffer, time });
    group.ids.push(id);
    group.bytes += size;
    group.minSize = Math.min(group.minSize, size);
    group.maxSize = Math.max(group.maxSize, size);
  }
  return [...groups.values()].flatMap((byStack) => [...byStack.values()]);
}

interface Loss {
  sample: BufferView;
  stack: number;
  direct: { count: number; bytes: number };
  indirect: { count: number; bytes: number };
}

/** One finding for each place that allocated a lost buffer. What only those buffers hold is counted with them. */
export function leakFindings(target: Target): Finding[] {
  const reachability = target.memo(reachabilityOf);
  const { index } = reachability;
  const losses = new Map<number, Loss>();
  for (const id of reachability.leaked) {
    const leader = reachability.leaderOf(id);
    const sample = index.buffer(leader);
    const { stack } = allocationOf(target, sample);
    const key = stack || sample.slab.cache.pointer;
    let loss = losses.get(key);
    if (!loss)
      losses.set(key, (loss = { sample, stack, direct: { count: 0, bytes: 0 }, indirect: { count: 0, bytes: 0 } }));
    const tally = leader === id ? loss.direct : loss.indirect;
    tally.count++;
    tally.bytes += index.sizeOf(id);
  }

  return [...losses.values()].map(({ sample, stack, direct, indirect }) => {
    const frames = target.stacks.frames(stack);
    const origin = frames.length > 0 ? `allocated in ${callerOf(frames)?.function}` : `from ${sample.slab.cache.name}`;
    const held = `, and indirectly of ${plural(indirect.bytes, 'byte')} in ${indirect.count} more`;
    return finish(
      {
        kind: 'leak',
        message: `leak of ${plural(direct.bytes, 'byte')} in ${plural(direct.count, 'buffer')} ${origin}${indirect.count > 0 ? held : ''}`,
        address: sample.addr,
        size: sample.size,
        count: direct.count,
        bytes: direct.bytes + indirect.bytes,
        indirect: indirect.count > 0 ? indirect : undefined,
        cache: sample.slab.cache.name,
        stacks: { alloc: publicFrames(frames) },
      },
      false,
    );
  });
}
