/*
 * A handle that is used after it was freed seldom faults as itself. The module reads poison from it, and then traps on
 * that. Where the running call was given a freed buffer, that is what the user needs to hear.
 */
import { BufState } from '../layout/constants.js';
import type { Target } from '../target/target.js';
import type { Transaction } from '../target/transactions.js';

export function staleArgument(target: Target): Transaction | undefined {
  const buffers = (target.info.passed ?? []).map((addr) => ({ addr, buffer: target.bufferAt(addr) }));
  const stale = buffers.find(
    ({ addr, buffer }) => buffer?.addr === addr && buffer.state === BufState.Freed && buffer.ctl !== 0,
  );
  return stale?.buffer && target.transaction(stale.buffer.ctl);
}
