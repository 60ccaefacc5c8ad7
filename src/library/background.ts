// What goes on beside a heap without keeping it, or the process, alive.
import { platform } from '../runtime/platform.js';

/** The timers are the global ones, which a program's tests may fake. A browser's are numbers. */
const unref = (timer: unknown): void => void (timer as { unref?(): void }).unref?.();

export function soon(callback: () => void): void {
  unref((globalThis.setImmediate ?? setTimeout)(callback));
}

export function updatePeriodically(heap: { update(): void }, seconds: number): void {
  const reference = new WeakRef(heap);
  const timer = setInterval(() => {
    const alive = reference.deref();
    if (alive) alive.update();
    else clearInterval(timer);
  }, seconds * 1000);
  unref(timer);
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
