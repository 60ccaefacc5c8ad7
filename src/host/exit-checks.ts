import type { LiveHeap } from './live-heap.js';

export interface ExitCheck {
  readonly heap: LiveHeap;
  readonly snapshotter: { poll(): void } | undefined;
  /** `last` is false for a check that comes early, because the heap may not be there at exit. */
  check(last: boolean): void;
}

/** This many of the newest heaps are kept alive to be checked. */
const PINNED = 8;
/** So many older ones are checked again if the program still has them. Even a WeakRef holds on until the job ends. */
const WATCHED = 24;

/** On the global object, since a test runner may load kmdb twice. */
const KEY = Symbol.for('kmdb.heaps');
const holder = globalThis as { [KEY]?: { pinned: ExitCheck[]; watched: Set<WeakRef<ExitCheck>> } };
const { pinned, watched } = (holder[KEY] ??= { pinned: [], watched: new Set() });
const collected = new FinalizationRegistry<WeakRef<ExitCheck>>((reference) => watched.delete(reference));

export function liveChecks(): ExitCheck[] {
  return [...[...watched].flatMap((reference) => reference.deref() ?? []), ...pinned];
}

/** Runs a heap's check when the thread exits, and also when it stops being one of the newest. */
export function checkAtExit(heap: ExitCheck): void {
  // Ahead of the listeners that sum a run up.
  if (pinned.length === 0) process.prependOnceListener('exit', () => liveChecks().forEach((each) => each.check(true)));
  const oldest = pinned.push(heap) > PINNED ? pinned.shift() : undefined;
  oldest?.check(false);
  if (!oldest || watched.size >= WATCHED) return;
  const reference = new WeakRef(oldest);
  watched.add(reference);
  collected.register(oldest, reference);
}
