import type { Auditor } from './audit.js';
import type { Faults } from './faults.js';
import type { Locks } from './locks.js';
import type { ManagedMemory } from './memory.js';
import type { MetaStore } from './meta.js';
import type { PageTable } from './page-table.js';
import type { Settings } from './settings.js';

/** The part of a heap that is there before its arenas, and that they are built on. */
export interface Ground {
  readonly settings: Settings;
  readonly guarded: boolean;
  readonly audited: boolean;
  readonly meta: MetaStore;
  readonly locks: Locks;
  readonly memory: ManagedMemory;
  readonly pages: PageTable;
  readonly faults: Faults;
  readonly auditor: Auditor;
}
