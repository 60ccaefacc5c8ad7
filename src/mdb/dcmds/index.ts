import type { Dcmd } from '../dcmd.js';
import { allocdby, freedby } from './allocdby.js';
import { bufctl } from './bufctl.js';
import { dcmds, walkers } from './catalogues.js';
import { diagnose } from './diagnose.js';
import { diff } from './diff.js';
import { dump } from './dump.js';
import { count, grep, head, map, sort, tail } from './filters.js';
import { findleaks } from './findleaks.js';
import { equals, formats, slash } from './format.js';
import { heapmap } from './heapmap.js';
import { help } from './help.js';
import { history } from './history.js';
import { kgrep } from './kgrep.js';
import { kmalog } from './kmalog.js';
import { kmastat } from './kmastat.js';
import { kmausers } from './kmausers.js';
import { kmemCache } from './kmem-cache.js';
import { kmemLog } from './kmem-log.js';
import { kmemSlabs } from './kmem-slabs.js';
import { kmemVerify } from './kmem-verify.js';
import { kstat } from './kstat.js';
import { list } from './list.js';
import { load } from './load.js';
import { offsetof, print, sizeof } from './print.js';
import { quit } from './quit.js';
import { cat, echo, evaluate, log, script } from './scripts.js';
import { stack } from './stack.js';
import { status } from './status.js';
import { umemMallocDist, umemMallocInfo } from './umem-malloc.js';
import { umemStatus } from './umem-status.js';
import { assign, radix, unset, vars } from './variables.js';
import { vmem, vmemSeg } from './vmem.js';
import { walk } from './walk.js';
import { whatis } from './whatis.js';
import { whyalive } from './whyalive.js';

export const DCMDS: readonly Dcmd[] = [
  allocdby,
  assign,
  bufctl,
  cat,
  count,
  dcmds,
  diagnose,
  diff,
  dump,
  echo,
  equals,
  evaluate,
  findleaks,
  formats,
  freedby,
  grep,
  head,
  heapmap,
  help,
  history,
  kgrep,
  kmalog,
  kmastat,
  kmausers,
  kmemCache,
  kmemLog,
  kmemSlabs,
  kmemVerify,
  kstat,
  list,
  load,
  log,
  map,
  offsetof,
  print,
  quit,
  radix,
  script,
  sizeof,
  slash,
  sort,
  stack,
  status,
  tail,
  umemMallocDist,
  umemMallocInfo,
  umemStatus,
  unset,
  vars,
  vmem,
  vmemSeg,
  walk,
  walkers,
  whatis,
  whyalive,
];
