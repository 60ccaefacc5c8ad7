import { runInThisContext } from 'node:vm';

/** A test runner may load kmdb again, in a realm of its own. This is the thread's first realm all the same. */
const FIRST_REALM = runInThisContext('globalThis') as Record<symbol, unknown>;

/** The one value of this name that every copy of kmdb in the thread shares. */
export function threadWide<T>(name: string, make: () => T): T {
  const key = Symbol.for(`kmdb.${name}`);
  if (!(key in FIRST_REALM)) Object.defineProperty(FIRST_REALM, key, { value: make() });
  return FIRST_REALM[key] as T;
}

/** JavaScript text that gives such a value, or undefined in a thread that has none. */
export const threadWideSource = (name: string): string => `globalThis[Symbol.for('kmdb.${name}')]`;
