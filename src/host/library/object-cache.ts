/* eslint-disable @typescript-eslint/unbound-method -- a method is passed only to mark where a stack starts */
import type { Cache } from '../../kmem/cache.js';
import { isPowerOfTwo, Km, Size } from '../../layout/constants.js';
import { checkInteger, checkOptionNames, toAddress } from './arguments.js';
import type { Runtime } from './runtime.js';

const MAX_OBJECT_SIZE = 2 ** 30;

export interface CacheOptions {
  /** Cut at 31 characters. */
  name: string;
  size: number;
  /** A power of two, up to 4096. The least, and the default, is 8. */
  align?: number;
  /** Sets a buffer up. Returning false fails the allocation. (Every object inherits a `constructor`, hence the union.) */
  constructor?: ((addr: number) => unknown) | object['constructor'];
  destructor?: (addr: number) => void;
}

/** A cache of buffers of one size, which stay constructed between uses. */
export class ObjectCache {
  readonly name: string;
  readonly size: number;
  private readonly cache: Cache;

  /** @internal */
  constructor(
    private readonly runtime: Runtime,
    options: CacheOptions,
  ) {
    checkOptionNames(options, ['name', 'size', 'align', 'constructor', 'destructor'], 'createCache');
    const { name, size, align = Size.Align, destructor } = options;
    const setUp = Object.hasOwn(options, 'constructor')
      ? (options.constructor as ((addr: number) => unknown) | undefined)
      : undefined;
    if (typeof name !== 'string' || name === '') throw new TypeError('a cache needs a name');
    checkInteger(size, 'size', 1, MAX_OBJECT_SIZE);
    checkInteger(align, 'align', 0, Size.Page);
    if (align !== 0 && !isPowerOfTwo(align)) throw new RangeError(`align must be a power of two, not ${align}`);
    this.name = name.slice(0, Size.CacheName);
    this.size = size;
    this.cache = runtime.kmem.createCache({
      name,
      size,
      align: Math.max(align, Size.Align),
      cflags: 0,
      construct: setUp && ((addr) => setUp(addr) !== false),
      destruct: destructor,
    });
  }

  /** Returns 0 if the constructor refuses, or with KM_NOSLEEP if there is no memory. */
  alloc(flags: number = Km.Sleep): number {
    const { runtime, cache, size } = this;
    const stack = runtime.stack(this.alloc);
    return runtime.kmem.cacheAlloc(cache, size, stack) || (cache.refused ? 0 : runtime.exhausted(size, flags, stack));
  }

  free(addr: number): void {
    this.runtime.kmem.cacheFree(this.cache, toAddress(addr), this.runtime.stack(this.free));
  }
}
