import type { Walker } from '../dcmd.js';
import { bufctl, freectl, freectlConstructed, freemem, freememConstructed, kmem, kmemHash } from './buffers.js';
import { kmemCache, kmemCpuCache, kmemSlab, kmemSlabPartial } from './caches.js';
import { leak, leakbuf } from './leaks.js';
import { bufctlHistory, kmemLog } from './logs.js';

export const WALKERS: readonly Walker[] = [
  bufctl,
  bufctlHistory,
  freectl,
  freectlConstructed,
  freemem,
  freememConstructed,
  kmem,
  kmemCache,
  kmemCpuCache,
  kmemHash,
  kmemLog,
  kmemSlab,
  kmemSlabPartial,
  leak,
  leakbuf,
];
