// What goes on beside a heap without keeping it, or the process, alive.

export function updatePeriodically(heap: { update(): void }, seconds: number): void {
  const reference = new WeakRef(heap);
  const timer = setInterval(() => {
    const alive = reference.deref();
    if (alive) alive.update();
    else clearInterval(timer);
  }, seconds * 1000);
  timer.unref();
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
  process.on('worker', (worker) => {
    const thread = worker.threadId + 1;
    worker.once('exit', () => {
      for (const reference of mourners) {
        const alive = reference.deref();
        if (alive) alive.bury(thread);
        else mourners.delete(reference);
      }
    });
  });
}
