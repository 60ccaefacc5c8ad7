import { addressOf } from '../target/store.js';
import type { Target } from '../target/target.js';

/** The names that stand for addresses: caches and arenas. */
export function heapSymbolsOf(target: Target): Map<string, number> {
  const named = [...target.arenas(), ...target.caches()];
  return new Map(named.reverse().map(({ name, addr }) => [name, addr]));
}

/** A function has no address in linear memory. Its name stands for the record of one of its frames. */
export function functionSymbolsOf(target: Target): Map<string, number> {
  const entries = Object.entries(target.image.symbols());
  return new Map(
    entries.flatMap(([frame, symbols]) =>
      symbols.map((symbol) => [symbol.function, addressOf(Number(frame))] as const),
    ),
  );
}
