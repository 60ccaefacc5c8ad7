/*
 * Guards make small buffers several times as large, and a module whose memory has a limit would run out where it used
 * not to. So the limit is raised. A memory that cannot grow starts larger instead, since its glue never takes new views.
 * Pages that nothing touches cost nothing.
 */
import { Size } from '../../layout/constants.js';
import { Extern, type WasmModule } from '../binary/module.js';

const MOST_ADDED_PAGES = 2 ** 29 / Size.WasmPage;
/** Glue that was not built for more takes the addresses from 2 GiB up for negative. */
const MOST_PAGES = 2 ** 31 / Size.WasmPage - 1;

export interface Limits {
  minPages: number;
  maxPages: number;
}

/** New limits for the module's memory, if it has its own and they need raising. */
export function roomierMemory(module: WasmModule, factor: number): Limits | undefined {
  const [{ minPages, maxPages = Infinity }] = module.memories;
  const raised = Math.min(maxPages * factor, maxPages + MOST_ADDED_PAGES, MOST_PAGES);
  if (raised <= maxPages || module.imports.some(({ kind }) => kind === Extern.Memory)) return undefined;
  return { minPages: minPages === maxPages ? raised : minPages, maxPages: raised };
}
