import type { Outcome } from '../live-heap.js';

/** On the global object, since a test runner may load kmdb twice. */
const KEY = Symbol.for('kmdb.outcomes');
const holder = globalThis as { [KEY]?: Outcome[] };

/** From now on findings wait for a test to take them, and are neither printed nor made the exit status. */
export const collectOutcomes = (): Outcome[] => (holder[KEY] ??= []);

export const isCollecting = (): boolean => holder[KEY] !== undefined;

/** Returns whether it was taken. */
export function offerOutcome(outcome: Outcome): boolean {
  const waiting = holder[KEY];
  // A loop that goes on after its fault offers it again and again.
  const repeat =
    outcome.dump === undefined &&
    waiting?.some(({ findings }) => findings[0].fingerprint === outcome.findings[0]?.fingerprint);
  if (outcome.findings.length > 0 && !repeat) waiting?.push(outcome);
  return isCollecting();
}
