import { Kmf } from '../../layout/constants.js';
import { hex } from '../../view/store.js';
import type { Target } from '../../view/target.js';
import { type Draft, framesOf } from '../finding.js';

const SHOWN = 3;
const FIREWALL_HINT = 'a pointer that is read from a freed buffer leads to this; --firewall stops at that read';

/** For a fault that names no buffer: the frees just before it, and where poison is `suspected`, how to find the buffer. */
export function hintsAtStalePointer(
  target: Target,
  serial: number,
  suspected: boolean,
): Pick<Draft, 'related' | 'notes'> {
  const { flags } = target.store.root;
  const related = target.logs
    .freesBefore(serial)
    .slice(0, SHOWN)
    .map(({ addr, stack }) => ({ label: `0x${hex(addr)} freed at`, stack: framesOf(target, stack) ?? [] }));
  const hinted = suspected && related.length > 0 && (flags & (Kmf.Deadbeef | Kmf.Firewall)) === Kmf.Deadbeef;
  return { related, notes: hinted ? [FIREWALL_HINT] : [] };
}
