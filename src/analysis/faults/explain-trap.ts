import { BufState } from '../../layout/constants.js';
import type { HeapInfo } from '../../layout/image.js';
import type { Target } from '../../view/target.js';
import type { Transaction } from '../../view/transactions.js';
import { type Finding, finish, framesOf, publicFrames } from '../finding.js';
import { describeBuffer } from '../wording.js';
import { hintsAtStalePointer } from './recent-frees.js';

/*
 * A handle that is used after it was freed seldom faults as itself. The module reads poison from it, and then traps on
 * that. Where the running call was given a freed buffer, that is what the user needs to hear.
 */

function staleArgument(target: Target): Transaction | undefined {
  const buffers = (target.info.passed ?? []).map((addr) => ({ addr, buffer: target.bufferAt(addr) }));
  const stale = buffers.find(
    ({ addr, buffer }) => buffer?.addr === addr && buffer.state === BufState.Freed && buffer.ctl !== 0,
  );
  return stale?.buffer && target.transaction(stale.buffer.ctl);
}

const WILD_ACCESS = /out of bounds|null function|signature mismatch/;

export function explainTrap(target: Target, trap: NonNullable<HeapInfo['trap']>): Finding {
  const frames = target.stacks.frames(trap.stack);
  const aborted = frames.slice(0, 4).some((frame) => /^_*abort(?:_js)?$/.test(frame.function));
  const message = aborted ? 'trap: the program called abort()' : `trap: ${trap.message}`;
  const at = publicFrames(frames);
  const passed = staleArgument(target);
  if (!passed)
    return finish(
      {
        kind: 'trap',
        message,
        stacks: { at },
        ...hintsAtStalePointer(target, Infinity, WILD_ACCESS.test(trap.message)),
      },
      true,
    );
  const [alloc, free] = [passed.allocStack, passed.stack].map((stack) => framesOf(target, stack));
  const buffer = describeBuffer(passed.size, passed.addr, target.cache(passed.cache).name);
  const details = { address: passed.addr, size: passed.size, stacks: { at, alloc, free } };
  return finish(
    { kind: 'trap', message: `${message}, in a call that was given ${buffer}, which is free`, ...details },
    true,
  );
}
