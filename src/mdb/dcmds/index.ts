import type { Dcmd } from '../dcmd.js';
import { bufctl } from './bufctl.js';
import { dcmds, walkers } from './catalogues.js';
import { findleaks } from './findleaks.js';
import { head } from './head.js';
import { help } from './help.js';
import { kmalog } from './kmalog.js';
import { kmastat } from './kmastat.js';
import { kmemCache } from './kmem-cache.js';
import { kmemLog } from './kmem-log.js';
import { kmemSlabs } from './kmem-slabs.js';
import { kmemVerify } from './kmem-verify.js';
import { kstat } from './kstat.js';
import { quit } from './quit.js';
import { status } from './status.js';
import { walk } from './walk.js';
import { whatis } from './whatis.js';

export const DCMDS: readonly Dcmd[] = [
  bufctl,
  dcmds,
  findleaks,
  head,
  help,
  kmalog,
  kmastat,
  kmemCache,
  kmemLog,
  kmemSlabs,
  kmemVerify,
  kstat,
  quit,
  status,
  walk,
  walkers,
  whatis,
];
