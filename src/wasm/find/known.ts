// What the data-flow pass knows of a value.

/** `value` is the constant, what was added to an unknown, or the offset of the load that a header came from. */
export interface Known {
  kind: 'constant' | 'sum' | 'header' | 'flags';
  value: number;
  allocated?: boolean;
  /** For a sum, the instruction that first met the unknown. Sums with the same origin come from the same value. */
  origin?: number;
}
export type Fact = Known | undefined;
/** Undefined where the code cannot run. */
export type Locals = Map<number, Known> | undefined;

export function merge(into: Locals, other: Locals): Locals {
  if (!into || !other) return into ?? (other && new Map(other));
  for (const [local, { kind, value, allocated, origin }] of into) {
    const fact = other.get(local);
    if (fact?.kind !== kind || fact.value !== value || fact.allocated !== allocated) into.delete(local);
    else if (fact.origin !== origin) into.set(local, { kind, value, allocated });
  }
  return into;
}
