// The members of records that are not stored as what they stand for, so that their own word would mislead.
import { addressOf, pointerOf } from '../view/store.js';
import type { Target } from '../view/target.js';
import { readTransaction, type Transaction } from '../view/transactions.js';

/** A bufctl is only as long as its cache needs: what follows a short one is its neighbour. */
export function bufctlField(target: Target, addr: number, field: string): number | undefined {
  const known = target.transactionAt(addr);
  if (field !== 'contents') return known?.[field as keyof Transaction];
  // A fault keeps a whole copy of a bufctl, which is in no slab or log.
  const copied = target.faults().some(({ bufctl }) => addressOf(bufctl) === addr);
  const record = known ?? (copied ? readTransaction(target.store, pointerOf(addr), true) : undefined);
  return record ? pointerOf(target.logs.contentsAddress(record)) : 0;
}

/** The bytes from one bufctl of this slab to the next, if it is a slab and has any. */
export function bufctlStride(target: Target, slab: number): number | undefined {
  const cache = target.word(slab + target.store.layout.Slab.cache * 4);
  const words = target.caches().find(({ pointer }) => pointer === cache)?.fields.bufctlWords;
  return words ? words * 4 : undefined;
}

/** The addresses of the magazines whose rounds are bufctls. Those of the others are buffers. */
export function magazinesOfBufctls(target: Target): Set<number> {
  const { store } = target;
  const tracked = target.caches().filter(({ fields }) => fields.bufctlWords !== 0);
  const magazines = tracked.flatMap((cache) => [
    ...cache.cpus().flatMap(([, { loaded, previous }]) => [loaded, previous]),
    ...[cache.fields.fullMagazines, cache.fields.emptyMagazines].flatMap((first) =>
      [...store.list('Magazine', first, 'next')].map(([pointer]) => pointer),
    ),
  ]);
  return new Set(magazines.map(addressOf));
}
