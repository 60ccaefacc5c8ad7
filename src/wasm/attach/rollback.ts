/*
 * Some programs copy their whole memory and later copy it back, to reset the module. That resets its own allocator too,
 * but not kmdb's, whose state lies outside. Nothing that kmdb knows holds after that, so it steps aside for good.
 */
import type { Range } from '../../layout/image.js';
import { HeaderKind } from '../find/header-loads.js';
import { type Args, argumentsFor, type Member, ROLES, takes } from '../roles.js';
import type { Replace } from '../survey.js';
import type { Hook, Ports } from './ports.js';

/** Counts the calls into a module in a word of its memory, which a rollback sets back. */
export class RollbackWatch {
  private words = new Uint32Array();
  private index = 0;
  private count = 0;

  constructor(private readonly memory: WebAssembly.Memory) {}

  /** Gives it a word that nothing else will use. */
  place(addr: number): void {
    this.index = addr >>> 2;
    this.view()[this.index] = this.count = 1;
  }

  get placed(): boolean {
    return this.index !== 0;
  }

  /** Whether the memory has been rolled back since this was last asked. */
  happened(): boolean {
    if (this.index === 0) return false;
    const words = this.view();
    if (words[this.index] < this.count) return true;
    words[this.index] = this.count = (this.count % 0x7fff_ffff) + 1;
    return false;
  }

  private view(): Uint32Array {
    return this.words.length > 0 ? this.words : (this.words = new Uint32Array(this.memory.buffer));
  }
}

/** Hooks that leave everything to the old allocator, except the buffers that may be kmdb's. Those are never freed. */
export function steppingAside(plan: Replace, ports: Ports, territory: readonly Range[]): Record<string, Hook> {
  /** The most that a buffer of kmdb's at this address can hold; 0 for any other. */
  const room = (addr: number): number =>
    (territory.find(({ start, end }) => addr >= start && addr < end)?.end ?? addr) - addr;
  const aligning = plan.members.find(({ role }) => role === 'rust_alloc' || role === 'memalign');
  const move = ({ addr = 0, size = 0, align = 0 }: Args): number => {
    const { func, role } = (align > 8 && aligning) || plan.source;
    const moved = ports.callOriginal(func, argumentsFor(role, { size, align: align || undefined }));
    if (moved !== 0) new Uint8Array(ports.memory.buffer).copyWithin(moved, addr, addr + Math.min(size, room(addr)));
    return moved;
  };
  const hookFor =
    ({ func, role }: Member): Hook =>
    (...values) => {
      const { params } = ROLES[role];
      const args: Args = Object.fromEntries(params.map((name, i) => [name, values[i] >>> 0]));
      if (room(args.addr ?? 0) === 0) return ports.callOriginal(func, values.slice(0, params.length)) | 0;
      return takes(role, 'size') && role !== 'realloc_in_place' ? move(args) | 0 : 0;
    };
  return {
    ...Object.fromEntries(plan.members.map((member) => [`member.${member.func}`, hookFor(member)])),
    // A mapped chunk that is far too large to be shrunk in place.
    header: (loaded, addr, kind) => (room(addr >>> 0) > 0 && kind === HeaderKind.Mapped ? 0x4000_0000 : loaded),
  };
}
