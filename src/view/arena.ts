import { SegType, Vmc } from '../layout/constants.js';
import type { Fields } from '../layout/records.js';
import { addressOf, type Store } from './store.js';

export interface SegmentView {
  addr: number;
  type: SegType;
  start: number;
  end: number;
  /** Of the allocation, where it was audited. */
  stack: number;
  timestamp: number;
}

export function segmentView(pointer: number, { type, start, size, stack, timestamp }: Fields<'Seg'>): SegmentView {
  return { addr: addressOf(pointer), type, start, end: start + size, stack, timestamp };
}

/** A vmem arena in a dump. */
export class ArenaView {
  readonly addr: number;
  readonly name: string;
  readonly children: ArenaView[] = [];
  depth = 0;

  constructor(
    private readonly store: Store,
    readonly pointer: number,
    readonly fields: Fields<'Arena'>,
  ) {
    this.addr = addressOf(pointer);
    this.name = store.string(fields.name);
  }

  get identifiers(): boolean {
    return (this.fields.flags & Vmc.Identifier) !== 0;
  }

  /** Each span's marker, and then its segments in address order. */
  *segments(): Generator<SegmentView> {
    const ring = this.fields.segments;
    for (const [pointer, fields] of this.store.list('Seg', this.store.read('Seg', ring).next, 'next', ring))
      yield segmentView(pointer, fields);
  }

  segmentAt(addr: number): SegmentView | undefined {
    for (const segment of this.segments()) {
      if (segment.type !== SegType.Span && addr >= segment.start && addr < segment.end) return segment;
    }
    return undefined;
  }
}

/** All the arenas, each before its children. An arena is always made after its source. */
export function readArenas(store: Store): ArenaView[] {
  const arenas = new Map<number, ArenaView>();
  const pending: ArenaView[] = [];
  for (const [pointer, fields] of store.list('Arena', store.root.arenas, 'next')) {
    if (arenas.has(pointer)) continue;
    const arena = new ArenaView(store, pointer, fields);
    const source = arenas.get(fields.source);
    arena.depth = source ? source.depth + 1 : 0;
    (source?.children ?? pending).push(arena);
    arenas.set(pointer, arena);
  }
  const ordered: ArenaView[] = [];
  pending.reverse();
  for (let arena; (arena = pending.pop()); pending.push(...arena.children.toReversed())) ordered.push(arena);
  return ordered;
}
