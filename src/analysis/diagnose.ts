import { Kmerr, Size } from '../layout/constants.js';
import type { Drift, HeapInfo } from '../layout/image.js';
import type { Fields } from '../layout/records.js';
import { hex } from '../target/store.js';
import type { Target } from '../target/target.js';
import { type WrongWrite, wrongWrites } from './blame.js';
import { explainAccess, isAccess, isWrite } from './explain-access.js';
import { explainFault } from './explain-fault.js';
import { DAMAGE_CODES, explainWrite } from './explain-write.js';
import { callerName, describeBuffer, type Finding, finish, publicFrames, worstFirst } from './finding.js';
import { leakFindings } from './leaks.js';
import { pileUps } from './pile-up.js';
import { staleArgument } from './stale-argument.js';
import { freesBefore } from './stale-free.js';
import { verifyHeap } from './verify.js';

const RECENT_FREES = 3;
const DYING_TRANSACTIONS = 16;

const wrongWritesOf = (target: Target): WrongWrite[] => wrongWrites(target, verifyHeap(target));

function writeBehind(target: Target, fault: Fields<'Fault'>): WrongWrite | undefined {
  if (!DAMAGE_CODES.includes(fault.code)) return undefined;
  const touching = target
    .memo(wrongWritesOf)
    .filter(({ damage }) => damage.some(({ buffer }) => buffer.addr === fault.buffer));
  return touching.find(({ buffer }) => buffer.addr === fault.buffer) ?? touching[0];
}

/** A write that was caught in the act, and then let through, leaves damage that is no second bug. */
function stoppedWriteTo(target: Target, addr: number, ctl: number): Fields<'Fault'> | undefined {
  const allocStack = (bufctl: number): number => bufctl && target.transaction(bufctl).allocStack;
  const near = (fault: Fields<'Fault'>): boolean =>
    addr === fault.buffer || (addr > fault.addr && addr < fault.addr + fault.size + Size.Page);
  const writes = target.store.root.shadow === 0 ? [] : target.faults().filter(isWrite);
  return writes.find((fault) => near(fault) || (allocStack(ctl) !== 0 && allocStack(ctl) === allocStack(fault.bufctl)));
}

/** For a program that caught the fault and then mended the damage: only the record is left. */
function explainMended(target: Target, fault: Fields<'Fault'>): Finding {
  const { size, addr, cache, allocStack } = target.transaction(fault.bufctl);
  const [at, alloc] = [fault.stack, allocStack].map((stack) => publicFrames(target.stacks.frames(stack)));
  const kind = fault.code === Kmerr.Modified ? 'use-after-free' : 'overflow';
  const message = `${describeBuffer(size, addr, target.cache(cache).name)} was found damaged, and has been restored since`;
  return finish({ kind, message, address: addr, size, stacks: { at, alloc } }, false);
}

/** Explains one fault that the allocator raised. */
export function explain(target: Target, fault: Fields<'Fault'>): Finding {
  if (isAccess(fault)) return explainAccess(target, fault);
  if (!DAMAGE_CODES.includes(fault.code)) return explainFault(target, fault);
  const cause = stoppedWriteTo(target, fault.buffer, fault.bufctl);
  if (cause) return explainAccess(target, cause);
  const write = writeBehind(target, fault);
  return write ? explainWrite(target, write, fault) : explainMended(target, fault);
}

function explainTrap(target: Target, trap: NonNullable<HeapInfo['trap']>): Finding {
  const frames = target.stacks.frames(trap.stack);
  const aborted = frames.slice(0, 4).some((frame) => /^_*abort(?:_js)?$/.test(frame.function));
  const related = freesBefore(target, Infinity)
    .slice(0, RECENT_FREES)
    .map(({ addr, stack }) => ({
      label: `0x${hex(addr)} freed at`,
      stack: publicFrames(target.stacks.frames(stack)) ?? [],
    }));
  const message = aborted ? 'trap: the program called abort()' : `trap: ${trap.message}`;
  const at = publicFrames(frames);
  const passed = staleArgument(target);
  if (!passed) return finish({ kind: 'trap', message, stacks: { at }, related }, true);
  const [alloc, free] = [passed.allocStack, passed.stack].map((stack) => publicFrames(target.stacks.frames(stack)));
  const buffer = describeBuffer(passed.size, passed.addr, target.cache(passed.cache).name);
  const details = { address: passed.addr, size: passed.size, stacks: { at, alloc, free } };
  return finish(
    { kind: 'trap', message: `${message}, in a call that was given ${buffer}, which is free`, ...details },
    true,
  );
}

function explainDrift(target: Target, { stack, calls, bytes }: Drift): Finding {
  const frames = target.stacks.frames(stack);
  const size = Math.round(bytes / calls);
  const each = `${size * calls === bytes ? '' : 'about '}${size} bytes`;
  const message = `stack drift: each of ${calls} calls from ${callerName(frames)} left the module's stack pointer ${each} lower`;
  const notes = [`${bytes} bytes of its stack are lost; when none are left, it will overwrite its own data or trap`];
  return finish(
    { kind: 'stack-drift', message, size, count: calls, bytes, stacks: { at: publicFrames(frames) }, notes },
    true,
  );
}

/** malloc may fail in a healthy program. It is a finding only where the program then died. */
function shortageBefore(target: Target): Finding[] {
  const [failure] = target.logs.records('fail');
  if (!failure || target.store.root.serial - failure.serial > DYING_TRANSACTIONS) return [];
  const { stack, size, serial, timestamp } = failure;
  return [
    explainFault(target, {
      code: Kmerr.NoMemory,
      stack,
      size,
      serial,
      timestamp,
      next: 0,
      addr: 0,
      buffer: 0,
      bufctl: 0,
      cache: 0,
    }),
  ];
}

/** Counts the findings that are the same bug at the same lines as one. */
function mergeRepeats(findings: Finding[]): Finding[] {
  const merged = new Map<string, Finding>();
  for (const finding of findings) {
    const { kind, cache, offset, stacks, access } = finding;
    const key = JSON.stringify([
      kind,
      cache,
      stacks.alloc,
      stacks.free,
      (offset === undefined || access) && stacks.at,
      stacks.alloc ? 0 : finding.address,
    ]);
    const first = merged.get(key);
    if (!first) merged.set(key, finding);
    else if (offset === undefined || first.address !== finding.address) first.count = (first.count ?? 1) + 1;
  }
  return [...merged.values()];
}

/** All that is wrong with a heap, worst first. `unnoticedOnly` leaves out the faults that the allocator raised. */
export function diagnose(target: Target, unnoticedOnly = false): Finding[] {
  const { trap, drift = [], checkLeaks, roots } = target.info;
  const faults = target
    .faults()
    .filter(({ code, buffer, bufctl }) => !DAMAGE_CODES.includes(code) || !stoppedWriteTo(target, buffer, bufctl));
  const noticed = new Set(faults.map((fault) => writeBehind(target, fault)));
  const unnoticed = target
    .memo(wrongWritesOf)
    .filter((write) => !noticed.has(write) && !stoppedWriteTo(target, write.buffer.addr, write.buffer.ctl));
  const findings = mergeRepeats([
    ...(unnoticedOnly ? [] : faults).map((fault) => explain(target, fault)),
    ...unnoticed.map((write) => explainWrite(target, write)),
  ]);
  findings.push(...drift.map((each) => explainDrift(target, each)));
  if (trap) findings.push(explainTrap(target, trap), ...shortageBefore(target));
  return [...findings, ...(checkLeaks ? (roots.complete ? leakFindings : pileUps)(target) : [])].sort(worstFirst);
}
