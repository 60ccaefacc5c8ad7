import type { Kmem } from '../kmem/kmem.js';
import type { Settings } from '../kmem/settings.js';
import { Kmf } from '../layout/constants.js';
import { Companion } from '../wasm/fast/companion.js';
import { FastPaths } from '../wasm/fast/fast-paths.js';

/** Each returns 0 where the call is for the allocator itself to make. */
export interface FastGuards {
  alloc: (size: number) => number;
  free: (addr: number, size: number) => number;
}

/** Only with `guards` alone is the time all in the patterns, which wasm writes and checks sixteen bytes at a time. */
export function wantsFastGuards({ flags }: Settings): boolean {
  return flags === (Kmf.Deadbeef | Kmf.Redzone);
}

export function fastGuards(kmem: Kmem, meta: WebAssembly.Memory, memory: WebAssembly.Memory): FastGuards | undefined {
  const companion = new Companion(meta);
  const paths = FastPaths.of(kmem, companion, memory, undefined, 0)?.defineSized();
  if (!paths) return undefined;
  companion.export('alloc', paths.alloc);
  companion.export('free', paths.free);
  const { alloc, free } = companion.instantiate() as unknown as FastGuards;
  return { alloc, free };
}
