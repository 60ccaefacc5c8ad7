type Native = Pick<typeof WebAssembly, 'Module' | 'Instance' | 'instantiate'>;

const KEY = Symbol.for('kmdb.native');
const { Module, Instance, instantiate } = WebAssembly;

/** The engine's own loaders, from before the load hook replaced them. Every copy of kmdb in a realm shares them. */
export const NATIVE: Native = ((globalThis as { [KEY]?: Native })[KEY] ??= { Module, Instance, instantiate });

/** Starts the name of everything that the rewriter exports. */
export const EXPORT_PREFIX = 'kmdb.';

/** A compiled module may be posted to a worker, which gets nothing else with it. So it carries its original. */
export const ORIGINAL_SECTION = 'kmdb.original';

/** By this a companion's frames are known for kmdb's own. */
export const COMPANION_NAME = 'kmdb.companion';
