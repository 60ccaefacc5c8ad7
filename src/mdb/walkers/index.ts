import type { Walker } from '../dcmd.js';
import { vmem, vmemAlloc, vmemFree, vmemPostfix, vmemSeg, vmemSpan } from './arenas.js';
import { bufctl, freectl, freectlConstructed, freemem, freememConstructed, kmem, kmemHash } from './buffers.js';
import { kmemCache, kmemCpuCache, kmemSlab, kmemSlabPartial } from './caches.js';
import { leak, leakbuf } from './leaks.js';
import { bufctlHistory, kmemLog } from './logs.js';
import { allocdby, freedby, umemCpu } from './threads.js';

export const WALKERS: readonly Walker[] = [
  allocdby,
  bufctl,
  bufctlHistory,
  freectl,
  freectlConstructed,
  freedby,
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
  umemCpu,
  vmem,
  vmemAlloc,
  vmemFree,
  vmemPostfix,
  vmemSeg,
  vmemSpan,
];
