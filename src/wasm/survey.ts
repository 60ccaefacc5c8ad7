import type { WasmModule } from './binary/module.js';
import { functionNames } from './binary/names.js';
import { CallGraph } from './call-graph.js';
import { boot } from './find/boot.js';
import { findSource } from './find/core.js';
import { FamilyFinder, type HeaderKind } from './find/family.js';
import type { Dialect } from './find/probes.js';
import { Program } from './find/program.js';
import type { Member } from './roles.js';

/** The module's allocator can be swapped for kmdb's. */
export interface Replace {
  mode: 'replace';
  graph: CallGraph;
  dialect: Dialect;
  members: Member[];
  /** The module's own malloc and free, from which the heap gets its pages. */
  source: Member;
  free: Member;
  headerLoads: Map<number, HeaderKind>;
  hosts: number[];
  unsupported: number[];
  reallocFreesOnZero: boolean;
}

export interface Untouched {
  mode: 'untouched';
  reason: string;
  advice: string;
}

export type Survey = Replace | Untouched;

const KEEP_FAMILY_APART = 'link it with -Wl,--export=malloc,--export=free,--export=realloc,--export=aligned_alloc';

const untouched = (reason: string, advice: string): Untouched => ({ mode: 'untouched', reason, advice });

/** Works out what kmdb can safely do with a module. */
export function survey(module: WasmModule): Survey {
  const [memory] = module.memories;
  if (!memory) return untouched('it has no linear memory, so no heap', '');
  if (memory.shared) return untouched('it uses threads', 'build it without -pthread');
  if (memory.is64) return untouched('it uses memory64', 'build it for wasm32');
  if (module.memories.length > 1) return untouched('it has several memories', 'build it without multi-memory');

  const graph = new CallGraph(module);
  const names = functionNames(module);
  const program = new Program(module, graph);
  const booted = boot(program);
  const bench = findSource(program, booted);
  if (!bench) return untouched('no allocator was found in it', `if it has one, ${KEEP_FAMILY_APART}`);

  const { members, free, intruder, ...family } = new FamilyFinder(program, booted, bench, names).find();
  if (!free) return untouched('its malloc was found, but its free is missing or inlined', KEEP_FAMILY_APART);
  if (intruder !== undefined) {
    const name = names.get(intruder) ?? `function ${intruder}`;
    return untouched(`${name} uses the allocator's state, and cannot be replaced`, KEEP_FAMILY_APART);
  }
  const realloc = members.find(({ role }) => role === 'realloc');
  return {
    ...family,
    mode: 'replace',
    graph,
    dialect: bench.dialect,
    // An inlined realloc may shrink a buffer without telling us, and then no size can be checked.
    members: family.hosts.length > 0 ? members.map((member) => ({ ...member, sized: false })) : members,
    source: bench.source,
    free,
    reallocFreesOnZero: realloc !== undefined && bench.freesOnZero(realloc),
  };
}
