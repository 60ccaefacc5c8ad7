// Where tests run at once: which of them is running now, and which made each transaction.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Finding } from '../analysis/finding.js';
import { lastAtOrBelow } from '../layout/search.js';
import { blameBy } from '../runtime/collector.js';
import type { LiveHeap } from '../runtime/live-heap.js';
import { onUse, type OpenHeap } from '../runtime/open-heaps.js';
import { Target } from '../view/target.js';

interface Turn {
  /** The heap's time before the test's first transaction. */
  after: number;
  test: object | undefined;
}

const running = new AsyncLocalStorage<object>();
let turns = new WeakMap<LiveHeap, Turn[]>();

function noteUse({ heap }: OpenHeap): void {
  const [test, known = []] = [running.getStore(), turns.get(heap)];
  if (known.at(-1)?.test === test) return;
  known.push({ after: heap.time, test });
  turns.set(heap, known);
}

/** The test that made the transaction of this time. */
export function authorOf(heap: LiveHeap, time: number): object | undefined {
  const known = turns.get(heap) ?? [];
  const turn = known.at(lastAtOrBelow(known.length, (i) => known[i].after, time - 1));
  return turn && turn.after < time ? turn.test : undefined;
}

/** Damage shows later, to whichever test looks. It is charged to the one that last allocated or freed the buffer. */
function culpritOf({ written, address, access }: Finding, heap: LiveHeap): object | undefined {
  if (!written || access || address === undefined) return running.getStore();
  const target = new Target(heap.bareImage());
  const chunk = target.chunkAt(address);
  return chunk?.ctl ? authorOf(heap, target.transaction(chunk.ctl).timestamp) : undefined;
}

/** Runs a test so that what it does is known for its own. */
export function runAs<T>(test: object, body: () => T): T {
  onUse(noteUse);
  blameBy(culpritOf);
  return running.run(test, body);
}

/** For when no test is running. */
export function forgetAuthors(): void {
  turns = new WeakMap();
}
