export interface ExitCheck {
  checkAtExit(): void;
}

/** This many of the newest heaps are kept alive to be checked. Older ones are checked only if the program keeps them. */
const PINNED = 8;

const pinned: ExitCheck[] = [];
let watched: WeakRef<ExitCheck>[] | undefined;

/** Runs a heap's check when the thread exits. */
export function checkAtExit(heap: ExitCheck): void {
  if (!watched) process.once('exit', () => watched?.forEach((each) => each.deref()?.checkAtExit()));
  watched ??= [];
  if (pinned.push(heap) > PINNED) pinned.shift();
  if (watched.push(new WeakRef(heap)) % 256 === 0) watched = watched.filter((each) => each.deref());
}
