// How the processes and threads of one run tell its owner what they did: lines of JSON in a temporary file.
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, parse } from 'node:path';
import type { Finding } from '../../analysis/finding.js';
import { codeOf } from '../../files/system-errors.js';
import type { Settings } from '../../kmem/settings.js';
import type { NamedByHand } from '../../wasm/find/named.js';
import type { SnapshotPlan } from '../snapshots.js';
import type { TriageFiles } from '../triage-files.js';

export interface RunOptions {
  /** Without them, each process reads its environment. */
  settings?: Settings;
  dumpDir: string;
  dump?: string;
  jsStacks: number;
  allocator?: NamedByHand;
  /** Whether only the owner reports, at the end. */
  quiet?: boolean;
  leaks?: boolean;
  triage?: TriageFiles;
}

export interface Run extends RunOptions {
  /** Without these, nobody sums the run up. */
  log?: string;
  owner?: number;
  snapshots?: SnapshotPlan;
}

export interface ModuleEvent {
  type: 'module';
  name: string;
  mode: 'replace' | 'record' | 'untouched';
  reason?: string;
  advice?: string;
  heapless?: boolean;
  /** Whether its reads are checked. */
  firewall?: boolean;
}

export type RunEvent =
  | ModuleEvent
  | { type: 'outcome'; findings: Finding[]; dump?: string; dumpError?: string }
  | { type: 'remark'; text: string }
  | { type: 'slow-stacks'; share: number };

export const RUN_VARIABLE = 'KMDB_RUN';
const DEFAULT_KEEP = 10;

export function beginRun(
  options: RunOptions,
  { everyMilliseconds, keep = DEFAULT_KEEP, contents = false }: Partial<SnapshotPlan> = {},
): Run {
  const folder = mkdtempSync(join(tmpdir(), 'kmdb-'));
  const snapshots = {
    directory: options.dumpDir,
    everyMilliseconds,
    keep,
    contents,
    requests: join(folder, 'requests'),
  };
  const run = { ...options, log: join(folder, 'run.jsonl'), owner: process.pid, snapshots };
  listenForSignal(run);
  return run;
}

export function listenForSignal({ snapshots }: Run): void {
  process.on('SIGUSR2', () => append(snapshots?.requests, '.'));
}

function append(path: string | undefined, text: string): void {
  try {
    if (path !== undefined) appendFileSync(path, text);
  } catch {
    // This process has outlived the run's owner. What it finds is still printed and dumped.
  }
}

export function logEvent({ log }: Run, event: RunEvent): void {
  append(log, `${JSON.stringify(event)}\n`);
}

/** The file of `--dump` for the first heap of a run that asks, and FILE-2 and so on for the others. */
export function claimDumpFile({ dump, log }: Run): string | undefined {
  if (dump === undefined || log === undefined) return dump;
  const { dir, name, ext } = parse(dump);
  for (let number = 1; ; number++) {
    try {
      writeFileSync(join(dirname(log), `dump-${number}`), '', { flag: 'wx' });
      return number === 1 ? dump : join(dir, `${name}-${number}${ext}`);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') return dump;
    }
  }
}

export function endRun({ log }: Run): RunEvent[] {
  if (log === undefined) return [];
  const lines = readFileSync(log, { encoding: 'utf8', flag: 'a+' }).split('\n');
  rmSync(dirname(log), { recursive: true, force: true });
  // A process that was killed may have left half a line.
  return lines.flatMap((line) => {
    try {
      return JSON.parse(line) as RunEvent;
    } catch {
      return [];
    }
  });
}

/** The variables that make every Node process below this one a part of the run. */
export function environmentFor(run: Run, inherited: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const flag = `--import=${new URL('../../register.js', import.meta.url).href}`;
  const { NODE_OPTIONS = '' } = inherited;
  return {
    [RUN_VARIABLE]: JSON.stringify(run),
    KMDB_DUMP_DIR: run.dumpDir,
    NODE_OPTIONS: NODE_OPTIONS.includes(flag) ? NODE_OPTIONS : `${flag} ${NODE_OPTIONS}`.trim(),
  };
}
