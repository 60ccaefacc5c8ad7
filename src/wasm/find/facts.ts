// What the data-flow pass is told, and what it finds.

/** How code uses the word that it loaded from just before a pointer. */
export const enum HeaderUse {
  Flags = 1,
  Size = 2,
  /** Compares the flags with "free", as only malloc_usable_size does. */
  Usable = 4,
  /** Takes 8 from it, as emmalloc does to get the usable size. */
  Payload = 8,
  /** It was loaded a second time, through a pointer whose chunk size had been read. */
  Again = 16,
  /** It is no load, but a call that asks whether the chunk is mapped. */
  Asked = 32,
}

export interface CallSite {
  callee: number;
  /** Each argument that is a constant. */
  args: (number | undefined)[];
}

export interface Facts {
  /** The constant addresses that it loads from, and stores to. */
  reads: Set<number>;
  writes: Set<number>;
  /** The functions that it calls, and those of them that it expects to return. */
  calls: Set<number>;
  returningCalls: Set<number>;
  callsIndirectly: boolean;
  callSites: CallSite[];
  /** The constants that it stores, or gives to an indirect call. */
  published: Set<number>;
  /** The mutable globals that it uses. */
  globals: Set<number>;
  /** By the load's offset in the module. */
  headerLoads: Map<number, number>;
  /** Whether it masks an address that came from an allocator, as memalign does. */
  alignsAllocation: boolean;
}

export interface Assumptions {
  constants: ReadonlyMap<number, number>;
  /** The parameters that are constants. */
  parameters?: readonly (number | undefined)[];
  allocators?: ReadonlySet<number>;
  /** Follows each unknown value, which costs time in a large function. */
  tracksOrigins?: boolean;
  /** Takes any load for a header's, since memalign reads one through a pointer that it has worked out. */
  anyLoad?: boolean;
  /** Loads that will give a header with both flag bits clear. */
  clearFlags?: ReadonlySet<number>;
}

export const noFacts = (): Facts => ({
  reads: new Set(),
  writes: new Set(),
  calls: new Set(),
  returningCalls: new Set(),
  callsIndirectly: false,
  callSites: [],
  published: new Set(),
  globals: new Set(),
  headerLoads: new Map(),
  alignsAllocation: false,
});
