import { announce } from '../../node/announce.js';
import { nearPath } from '../../node/files/quote.js';
import { offerOutcome } from '../collector.js';
import type { LiveHeap, Outcome } from '../live-heap.js';
import type { RunMember } from './run-member.js';

export interface Delivery {
  heap: LiveHeap;
  /** It is thrown at the program too, whose business it is to show it. */
  thrown?: boolean;
  /** It comes as the thread exits, when no test is left to take it. */
  last?: boolean;
}

/** Tells the run's owner of an outcome, and then a waiting test or else the user. Returns whether findings were printed. */
export function deliver(outcome: Outcome, member: RunMember | undefined, { heap, thrown, last }: Delivery): boolean {
  const heard = member?.tell(outcome, heap.id);
  const near = { ...outcome, dump: outcome.dump && nearPath(outcome.dump) };
  if ((!last && offerOutcome(near, heap)) || thrown || (heard && member?.run.quiet)) return false;
  announce(near);
  return outcome.findings.length > 0;
}
