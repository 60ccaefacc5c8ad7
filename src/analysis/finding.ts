import { createHash } from 'node:crypto';
import { type FrameSymbol, GAP_FRAME, type StackFrame } from '../layout/image.js';
import { ownFrame } from '../target/stacks.js';
import type { Target } from '../target/target.js';

/** Worst first. */
const KINDS = [
  'double-free',
  'use-after-free',
  'overflow',
  'underflow',
  'corrupt-metadata',
  'invalid-free',
  'bad-size',
  'wrong-cache',
  'stack-drift',
  'trap',
  'out-of-memory',
  'leak',
] as const;

export type FindingKind = (typeof KINDS)[number];

/** Across three or more snapshots. The last two have stopped growing. */
export type Trend = 'steady' | 'recent' | 'warm-up' | 'filled';

export interface Frame extends StackFrame {
  /** Set on frames in libc, generated glue and dependencies. */
  library?: boolean;
}

export interface Finding {
  kind: FindingKind;
  message: string;
  /** The same for the same bug in another run or another build. */
  fingerprint: string;
  address?: number;
  size?: number;
  count?: number;
  bytes?: number;
  /** Innermost frame first. */
  stacks: { at?: Frame[]; alloc?: Frame[]; free?: Frame[] };
  /** kmem's own words for the fault. */
  phrase?: string;
  cache?: string;
  /** Of the first damaged byte, from the buffer's start. */
  offset?: number;
  /** For an access that was stopped as it happened. `offset` is then where it begins. */
  access?: { type: 'read' | 'write'; address: number; size: number };
  /** The first of the damaged bytes, in hex. */
  written?: string;
  /** How many transactions lie between the buffer's free and the fault. */
  freedTransactionsAgo?: number;
  /** For a leak: the buffers that only the lost ones hold. `bytes` includes theirs; `count` does not. */
  indirect?: { count: number; bytes: number };
  /** For growth: how many buffers there are in all, and the bytes that were live at each snapshot. */
  buffers?: number;
  liveBytes?: number[];
  trend?: Trend;
  /** Other stacks that bear on it, each under a short label. */
  related?: { label: string; stack: Frame[] }[];
  notes?: string[];
}

export type Draft = Omit<Finding, 'fingerprint'>;

const FINGERPRINT_FRAMES = 4;

export function publicFrames(symbols: readonly FrameSymbol[]): Frame[] | undefined {
  if (symbols.length === 0) return undefined;
  return symbols.map(({ function: name, file, line, column, module, pc, library }) =>
    withoutUndefined({ function: name, file, line, column, module, pc, library: library || undefined }),
  );
}

export function framesOf(target: Target, stack: number): Frame[] | undefined {
  return publicFrames(target.stacks.frames(stack));
}

function withoutUndefined<T extends object>(value: T): T {
  return Object.fromEntries(Object.entries(value).filter(([, field]) => field !== undefined)) as T;
}

/** Only names and file names go in: addresses, offsets and lines all change with a rebuild. */
function signature(frames: readonly Frame[] = []): string[] {
  const own = frames.filter(({ library }) => !library);
  // A library's innermost frames are the same for all its users, so in a stack that never leaves it, all count.
  return (own.length > 0 ? own : frames)
    .slice(0, endsInLibrary(frames) ? undefined : FINGERPRINT_FRAMES)
    .map((frame) => `${frame.function}@${frame.file?.split(/[/\\]/).pop() ?? ''}`);
}

const CUT_SHORT = 'a stack ends before it reaches your own code; --debug default,audit=64 keeps more frames';

/** Without names, no frame is known for the user's own, however many there are. */
function endsInLibrary(frames: readonly Frame[] = []): boolean {
  const named = frames.some(({ function: name, module }) => module && !name.startsWith('wasm-function['));
  return named && frames.at(-1)?.function === GAP_FRAME.function && !ownFrame(frames);
}

/** Completes a finding. `faulted` says that its `at` stack did the wrong, and did not merely notice it. */
export function finish(draft: Draft, faulted: boolean): Finding {
  const { kind, message, stacks, notes: given = [], related, ...details } = draft;
  const notes = Object.values(stacks).some(endsInLibrary) ? [...given, CUT_SHORT] : given;
  const identity = [
    kind,
    signature(faulted ? stacks.at : []),
    signature(stacks.alloc),
    stacks.alloc ? '' : draft.cache,
  ];
  const fingerprint = createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 16);
  return withoutUndefined({
    kind,
    message,
    fingerprint,
    ...details,
    stacks: withoutUndefined(stacks),
    related: related?.length ? related : undefined,
    notes: notes.length > 0 ? notes : undefined,
  });
}

export function worstFirst(a: Finding, b: Finding): number {
  return KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || (b.bytes ?? 0) - (a.bytes ?? 0);
}

/** Equal for stacks that read the same in the source, such as the calls of an unrolled loop. */
export function sourceKey(frames: readonly FrameSymbol[]): string {
  const unnamed = (name: string): boolean => name.startsWith('wasm-function[');
  return frames
    .map(({ function: name, file, line, pc }) => `${name} ${file} ${line ?? (unnamed(name) ? pc : '')}`)
    .join('\n');
}
