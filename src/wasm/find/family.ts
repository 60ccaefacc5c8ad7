/*
 * Finds the whole malloc family, and proves that it is whole. The allocator's state is the static memory that its malloc
 * and free write. Every function that can touch that state must then be one of three things:
 *
 *   a member     it behaves as one of the family, does nothing else, and is replaced;
 *   a helper     only members and helpers can call it, so it never runs for the program again;
 *   a host       it has realloc or memalign inlined, and that code leaves the state alone once kmdb supplies the header.
 *
 * If anything else is left, the allocator is not replaced.
 */
import { Trait } from '../call-graph.js';
import { type Member, type Role, roleByName, takes } from '../roles.js';
import type { Booted } from './boot.js';
import { findFree, trace } from './core.js';
import { type Assumptions, type Facts, factsOf, HeaderUse } from './dataflow.js';
import { HeaderKind, headerKind, scanHeaderLoads } from './header-loads.js';
import { type Bench, callAs, PROBED_ROLES } from './probes.js';
import type { Program } from './program.js';
import { suspectsOf } from './suspects.js';

export interface FoundFamily {
  members: Member[];
  /** The innermost free, if there is one. */
  free?: Member;
  /** Loads of a chunk header in functions that stay, by offset. */
  headerLoads: Map<number, HeaderKind>;
  /** The functions that stay, with a member inlined. */
  hosts: number[];
  /** Whether one of them may hand out an aligned address within a buffer. */
  inlinedMemalign: boolean;
  /** Exported parts of the allocator that kmdb has no replacement for, and that the module itself never calls. */
  unsupported: number[];
  /** The static words that malloc and free use. */
  statics: number[];
  state: number[];
  /** A function that stays and can touch the state, so that the proof fails. */
  intruder?: number;
}

/** These report on or tune the old allocator, which stays in working order as the source of the heap's pages. */
const HARMLESS = /^(?:dl|emmalloc_)?(?:mallinfo|mallopt|malloc_(?:trim|stats|(?:max_|set_)?footprint(?:_limit)?))$/;
const UNSUPPORTED = /^(?:dl)?(?:independent_calloc|independent_comalloc|bulk_free)$/;
/** How far the rest of the allocator's statics may lie from those that one allocation writes. */
const STATE_MARGIN = 512;
const STRUCT_HEAD = 64;
const MAX_MEMBER_BYTES = 20_000;
/** calloc, malloc_usable_size and Rust's dealloc are small, unless they are part of something else. */
const MAX_WRAPPER_BYTES = 160;
const MAX_ACCESSOR_BYTES = 16;

export class FamilyFinder {
  private readonly members = new Map<number, Member>();
  private readonly helpers = new Set<number>();
  private readonly hosts = new Map<number, { loads: Map<number, number>; aligns: boolean }>();
  private readonly unsupported = new Set<number>();
  private readonly facts = new Map<number, Facts>();
  private readonly tried = new Set<number>();
  private state = new Set<number>();
  /** All the static words that malloc and free use, errno and the break among them. */
  private readonly ownStatics = new Set<number>();

  constructor(
    private readonly program: Program,
    private readonly booted: Booted,
    private readonly bench: Bench,
    private readonly names: ReadonlyMap<number, string>,
  ) {}

  find(): FoundFamily {
    const { bench, program } = this;
    const { source } = bench;
    const allocating = trace(bench, (machine) => [8, 24].forEach((size) => callAs(machine, source, { size })));
    this.state = allocating.written;
    const suspects = [
      ...suspectsOf(
        program,
        this.booted,
        Math.min(...this.state) - STATE_MARGIN,
        Math.max(...this.state) + STATE_MARGIN,
      ),
    ];
    // Code may name the start of the allocator's structure, and reach its fields by offsets.
    const near = (before: number): number[] => {
      const [low, high] = [Math.min(...this.state) - before, Math.max(...this.state)];
      return suspects.flatMap(([func, numbers]) =>
        numbers.some((number) => number >= low && number <= high) ? func : [],
      );
    };
    const candidates = new Set([...this.usersOf(allocating.users), ...near(STRUCT_HEAD), ...near(STATE_MARGIN)]);
    const free = findFree(program, bench, candidates);
    if (!free) bench.soil();
    const working = free ? trace(bench, (machine) => bench.exercise(machine, free)) : allocating;
    this.state = working.written;

    const core = free ? [source, free] : [source];
    const indirect = core.find(({ func }) => this.closure(func).some((facts) => facts.callsIndirectly));
    this.noteOwnStatics(core);
    for (const member of core) this.adopt(member);
    const staticUsers = near(STRUCT_HEAD).filter((func) => this.touchesState(this.factsOf(func)));
    const unproven = this.prove([...this.usersOf(working.users), ...staticUsers]);
    const altered = !bench.confirm(source) ? source.func : undefined;

    for (const [func, name] of this.names) if (roleByName(name)) this.classify(func);
    const headerLoads = this.findHeaderLoads();
    const intruders = [...unproven, indirect?.func, altered].filter((func) => func !== undefined);
    return {
      members: [...this.members.values()],
      free,
      headerLoads,
      state: [...working.written],
      statics: [...new Set([...this.ownStatics, ...this.state])],
      hosts: [...this.hosts.keys()],
      inlinedMemalign: [...this.hosts.values()].some(({ aligns }) => aligns),
      unsupported: [...this.unsupported],
      intruder: intruders[0],
    };
  }

  /** Sorts out every function that can touch the state. Returns those that cannot be accounted for. */
  private prove(touching: number[]): number[] {
    const { graph } = this.program;
    /** For a caller that was drawn in, the helper that it calls. */
    const reasons = new Map<number, number>();
    const escaping: number[] = [];
    const queue = [...touching];
    for (const func of queue) {
      if (this.helpers.has(func) || this.classify(func)) continue;
      const name = this.names.get(func) ?? '';
      if (HARMLESS.test(name) || func === this.bench.initializer) continue;
      if (UNSUPPORTED.test(name) && graph.callers[func].length === 0) {
        this.unsupported.add(func);
      } else if (!this.isHost(func)) {
        this.hosts.delete(func);
        this.helpers.add(func);
        if (graph.escapes(func)) escaping.push(func);
        for (const caller of graph.escapes(func) ? [] : graph.callers[func]) {
          if (!reasons.has(caller) && !touching.includes(caller)) reasons.set(caller, func);
          queue.push(caller);
        }
      }
    }
    // The culprit is the innermost function on the way that no member calls, as that is no true part of the allocator.
    const culpritFor = (func: number): number => {
      const callee = reasons.get(func);
      return callee === undefined || graph.callers[callee].some((each) => this.members.has(each))
        ? func
        : culpritFor(callee);
    };
    return escaping.map(culpritFor);
  }

  private isHost(func: number): boolean {
    if (this.bench.dialect !== 'dlmalloc') return false;
    const allocators = new Set([...this.members.values()].filter((m) => !takes(m.role, 'addr')).map((m) => m.func));
    const plain = factsOf(this.program, func, { ...this.booted, allocators });
    const aligns = plain.alignsAllocation;
    const assume: Assumptions = { ...this.booted, anyLoad: aligns };
    const both = HeaderUse.Size | HeaderUse.Flags;
    const unusual = aligns
      ? [...factsOf(this.program, func, assume).headerLoads].filter(([, uses]) => (uses & both) === both)
      : [];
    const loads = new Map([...unusual, ...plain.headerLoads]);
    const clearFlags = new Set([...loads.keys()].filter((load) => (loads.get(load) ?? 0) & HeaderUse.Size));
    if (clearFlags.size === 0) return false;
    const live = factsOf(this.program, func, { ...assume, clearFlags });
    if (this.touchesState(live) || [...live.calls].some((callee) => this.helpers.has(callee))) return false;
    this.hosts.set(func, { loads, aligns });
    return true;
  }

  /** Tries a function in every role that fits it, once. Returns whether it is a member. */
  private classify(func: number): boolean {
    const { module } = this.program;
    if (this.tried.has(func) || !module.functions[func]?.body || module.bodySize(func) > MAX_MEMBER_BYTES)
      return this.members.has(func);
    this.tried.add(func);
    const named = roleByName(this.names.get(func) ?? '');
    for (const role of new Set<Role>(named ? [named, ...PROBED_ROLES] : PROBED_ROLES)) {
      const member = this.bench.confirm({ func, role });
      if (!member) continue;
      if (this.isPure(func)) this.adopt(member);
      break;
    }
    return this.members.has(func);
  }

  private adopt(member: Member): void {
    // That a function ignores a parameter does not make the parameter a size.
    const named = roleByName(this.names.get(member.func) ?? '') === member.role;
    const sized = takes(member.role, 'oldSize') && (named || this.bench.checksSize(member));
    this.tried.add(member.func);
    this.members.set(member.func, { ...member, sized });
  }

  /** Whether nothing but its arguments and the allocator's state can affect it, or be affected by it. */
  private isPure(func: number): boolean {
    return this.closure(func).every(
      ({ reads, writes, globals, callsIndirectly }) =>
        !callsIndirectly &&
        [...reads, ...writes].every((word) => this.ownStatics.has(word) || this.nearState(word)) &&
        [...globals].every((global) => global === this.program.stackPointer),
    );
  }

  private noteOwnStatics(core: Member[]): void {
    const closure = core.flatMap(({ func }) => this.closure(func));
    const written = new Set(closure.flatMap(({ writes }) => [...writes]));
    for (const word of closure.flatMap(({ reads, writes }) => [...reads, ...writes])) this.ownStatics.add(word);
    // A far-off word that malloc only reads is a switch of the program's, in a wrapper that malloc was inlined into.
    const switches = [...this.ownStatics].filter((word) => !written.has(word) && !this.nearState(word));
    for (const word of switches) this.state.add(word);
  }

  private nearState(word: number): boolean {
    return [...this.state].some((each) => Math.abs(each - word) <= STATE_MARGIN);
  }

  /** The facts of a function and of all that it calls and expects to return, short of other members. */
  private closure(root: number): Facts[] {
    const functions = new Set([root]);
    for (const func of functions) {
      for (const callee of this.factsOf(func).returningCalls) {
        if (this.program.module.functions[callee].body && !this.members.has(callee)) functions.add(callee);
      }
    }
    return [...functions].map((func) => this.factsOf(func));
  }

  private findHeaderLoads(): Map<number, HeaderKind> {
    const { graph, module } = this.program;
    const dlmalloc = this.bench.dialect === 'dlmalloc';
    const callsMember = new Set([...this.members.keys()].flatMap((member) => graph.callers[member]));
    const loads = new Map<number, HeaderKind>();
    for (let func = module.importedFunctions; func < module.functions.length; func++) {
      const traits = graph.traits[func];
      const masks = traits & Trait.MasksFlags && (traits & Trait.MasksSize || callsMember.has(func));
      if (!(traits & Trait.LooksBehind) || (dlmalloc && !masks) || this.helpers.has(func)) continue;
      const uses = this.hosts.get(func)?.loads ?? scanHeaderLoads(module, func);
      const found = [...uses].flatMap(([load, use]) => {
        const kind = headerKind(use, dlmalloc);
        return kind === undefined ? [] : [[load, kind] as const];
      });
      if (
        found.length === 0 ||
        this.members.has(func) ||
        (module.bodySize(func) <= MAX_WRAPPER_BYTES && this.classify(func))
      )
        continue;
      for (const [load, kind] of found) loads.set(load, kind);
    }
    if (dlmalloc) for (const load of this.flagAccessorLoads()) loads.set(load, HeaderKind.InUse);
    return loads;
  }

  /** Rust's dlmalloc reads a chunk's flags in a tiny function of its own, which a calloc that stays goes on calling. */
  private flagAccessorLoads(): number[] {
    const { graph, module } = this.program;
    const stays = (func: number): boolean => !this.members.has(func) && !this.helpers.has(func);
    const callsMember = (func: number): boolean => graph.callees[func].some((callee) => this.members.has(callee));
    return module.functions.flatMap(({ body }, func) => {
      const tiny = body && module.bodySize(func) <= MAX_ACCESSOR_BYTES && graph.traits[func] & Trait.MasksFlags;
      if (!tiny || !this.program.hasShape(func, 1, 1) || !stays(func)) return [];
      const used = graph.callers[func].some((caller) => stays(caller) && callsMember(caller));
      return used ? [...scanHeaderLoads(module, func, true).keys()] : [];
    });
  }

  private usersOf(users: ReadonlyMap<number, Set<number>>): Set<number> {
    return new Set([...this.state].flatMap((word) => [...(users.get(word) ?? [])]));
  }

  private touchesState({ reads, writes }: Facts): boolean {
    return this.overlapsState(reads) || this.overlapsState(writes);
  }

  private overlapsState(words: ReadonlySet<number>): boolean {
    return [...words].some((word) => this.state.has(word));
  }

  private factsOf(func: number): Facts {
    let facts = this.facts.get(func);
    if (!facts) this.facts.set(func, (facts = factsOf(this.program, func, this.booted)));
    return facts;
  }
}
