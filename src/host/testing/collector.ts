import type { Outcome } from '../live-heap.js';

/** On the global object, since a test runner may load kmdb twice. */
const KEY = Symbol.for('kmdb.outcomes');
const holder = globalThis as { [KEY]?: Outcome[] };

/** From now on findings wait for a test to take them, and are neither printed nor made the exit status. */
export const collectOutcomes = (): Outcome[] => (holder[KEY] ??= []);

export const isCollecting = (): boolean => holder[KEY] !== undefined;

/** Returns whether it was taken. */
export function offerOutcome(outcome: Outcome): boolean {
  if (outcome.findings.length > 0) holder[KEY]?.push(outcome);
  return isCollecting();
}
