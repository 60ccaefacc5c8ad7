/*
 * Only JavaScript can catch a trap, so each function that JavaScript gets from a checked instance is given to it inside
 * a guard. Where the engine needs the function itself again (in a table, as an import) the guard is taken off, and a
 * function always has the same guard, so that identities hold.
 */
type Callable = (...args: unknown[]) => unknown;

export interface EntryWatcher {
  stackPointer: (() => number) | undefined;
  /** Those of the innermost call that is running. */
  args: unknown[];
  /** Comes before each call from outside that is not within another. */
  entering(): void;
  /** Runs each of a function's first few calls from outside, if it is given. */
  early?(call: () => unknown): unknown;
  stackMoved(callee: unknown, from: number, to: number): void;
  threw(error: unknown): void;
}

const EARLY_CALLS = 64;

const guards = new WeakMap<object, Callable>();
const originals = new WeakMap<object, Callable>();
const tableOwners = new WeakMap<object, EntryGuards>();

export function unguarded<T>(value: T): T {
  return typeof value === 'function' ? ((originals.get(value) as T | undefined) ?? value) : value;
}

/** What JavaScript should see of a function that it took from a table. */
export function guardedEntry(table: object, value: unknown): unknown {
  return typeof value === 'function'
    ? (guards.get(value) ?? tableOwners.get(table)?.guard(value as Callable) ?? value)
    : value;
}

/** The guards of one instance. */
export class EntryGuards {
  private depth = 0;

  constructor(private readonly watcher: EntryWatcher) {}

  /** Has the functions that JavaScript takes from this table guarded too. */
  own(table: object): void {
    tableOwners.set(table, this);
  }

  guard(func: Callable): Callable {
    const known = guards.get(func);
    if (known) return known;
    const { watcher } = this;
    const { stackPointer } = watcher;
    let earlyCalls = watcher.early ? EARLY_CALLS : 0;
    const guard = (...args: unknown[]): unknown => {
      if (this.depth === 0) watcher.entering();
      const outermost = this.depth++ === 0 && stackPointer;
      const before = outermost ? outermost() : 0;
      const outerArgs = watcher.args;
      watcher.args = args;
      try {
        if (earlyCalls === 0 || this.depth > 1) return func(...args);
        earlyCalls--;
        return watcher.early?.(() => func(...args));
      } catch (error) {
        watcher.threw(error);
        throw error;
      } finally {
        this.depth--;
        watcher.args = outerArgs;
        const after = outermost ? outermost() : 0;
        if (after !== before) watcher.stackMoved(func, before, after);
      }
    };
    Object.defineProperties(guard, { name: { value: func.name }, length: { value: func.length } });
    guards.set(func, guard);
    originals.set(guard, func);
    return guard;
  }
}
