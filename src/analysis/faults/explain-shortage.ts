// Describes running out of memory.
import { Size } from '../../layout/constants.js';
import type { Fields } from '../../layout/records.js';
import type { Target } from '../../view/target.js';
import { type Finding, finish, framesOf } from '../finding.js';

const DYING_TRANSACTIONS = 16;
const NOTABLE_GUARDS = 0.1;

/** A request to an arena that is not of the heap's pages has that arena for its address. */
export function explainShortage(
  target: Target,
  { addr, size, stack }: Pick<Fields<'Fault'>, 'addr' | 'size' | 'stack'>,
): Finding {
  const own = target.arenas().find(({ pointer }) => pointer === addr);
  const { total = 0, inUse = 0 } = (own ?? target.arenas()[0])?.fields ?? {};
  let [live, guards] = [own ? inUse : 0, 0];
  for (const { slab } of own ? [] : target.allocated()) {
    live += slab.fields.chunksize;
    if (slab.cache.guarded) guards += slab.fields.chunksize - slab.bufsize;
  }
  const notes =
    guards > live * NOTABLE_GUARDS
      ? [`${guards} of those bytes are kmdb's own guards: give it more memory, or let its memory grow`]
      : [];
  const [unit, place] = own ? ['', `arena ${own.name}`] : [' bytes', 'heap'];
  const crowded = total - live < (own ? size : Math.max(size + Size.Page, total / 4));
  const blamed = crowded ? 'live data is to blame' : 'fragmentation is to blame';
  const cause = size > total ? `the request is larger than the whole ${place}, which cannot grow by that much` : blamed;
  const message = `out of memory allocating ${size}${unit}: ${cause} (${live} of the ${total}${unit} in the ${place} are in use)`;
  return finish(
    { kind: 'out-of-memory', message, size, bytes: live, stacks: { at: framesOf(target, stack) }, notes },
    true,
  );
}

/** malloc may fail in a healthy program. It is a finding only where the program then died. */
export function shortageBeforeDeath(target: Target): Finding[] {
  const [failure] = target.logs.records('fail');
  const fatal = failure && target.store.root.serial - failure.serial <= DYING_TRANSACTIONS;
  return fatal ? [explainShortage(target, failure)] : [];
}
