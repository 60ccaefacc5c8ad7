// What goes on beside a heap without keeping it, or the process, alive.
import { platform } from '../runtime/platform.js';

export function updatePeriodically(heap: { update(): void }, seconds: number): void {
  const reference = new WeakRef(heap);
  const tick = (): void => {
    reference.deref()?.update();
    if (reference.deref()) platform().exit.later(tick, seconds * 1000);
  };
  platform().exit.later(tick, seconds * 1000);
}

interface Mourner {
  bury(thread: number): void;
}

const mourners = new Set<WeakRef<Mourner>>();
let listening = false;

/** A worker that is terminated cannot say so itself. Its parent hears of it, and tells the heaps. */
export function watchWorkers(heap: Mourner): void {
  mourners.add(new WeakRef(heap));
  if (listening) return;
  listening = true;
  platform().exit.onWorkerEnd?.((thread) => {
    for (const reference of mourners) {
      const alive = reference.deref();
      if (alive) alive.bury(thread + 1);
      else mourners.delete(reference);
    }
  });
}
