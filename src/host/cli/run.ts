import { basename, resolve } from 'node:path';
import { checkDumpPath } from '../../dump/save.js';
import type { Lists } from '../../kmem/parse-settings.js';
import { Kmf } from '../../layout/constants.js';
import { InputError } from '../../layout/errors.js';
import { parseNamedByHand } from '../../wasm/find/named.js';
import { announce } from '../announce.js';
import { beginRun, endRun, environmentFor, logEvent, type Run } from '../run/run-log.js';
import { summarize } from '../run/summary.js';
import { defaultDumpDirectory, settingsFrom } from '../settings.js';
import { say } from '../streams.js';
import { loadTriage, type TriageFiles } from '../triage-files.js';
import { launchProgram } from '../wasi/launch.js';
import { Exit } from './exit-status.js';
import { spawnCommand } from './spawn.js';

export interface RunFlags extends Lists {
  /** The program or the command, and its arguments. */
  words: string[];
  /** Whether they are a command, and not a WASI program. */
  command?: boolean;
  triage: TriageFiles;
  env?: string[];
  dir?: string[];
  dump?: string;
  'dump-dir'?: string;
  leaks?: boolean;
  firewall?: boolean;
  'keep-going'?: boolean;
  every?: string;
  keep?: number;
  'snapshot-contents'?: boolean;
  allocator?: string;
  'js-stacks'?: string;
  'error-exitcode'?: number;
  json?: boolean;
}

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** What a shell reports for a program that aborted. */
const ABORTED = 134;
const FATAL = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

function parseJsStacks(text = 'all'): number {
  if (text === 'all' || text === 'none') return Number(text === 'all');
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InputError(`--js-stacks takes all, none or a number, not '${text}'`);
  return Number(text);
}

function parseInterval(text: string): number {
  const [, amount, unit = 's'] = /^(\d*\.?\d+)(ms|s|m|h)?$/.exec(text) ?? [];
  if (!(Number(amount) > 0)) throw new InputError(`--every takes a time such as 500ms, 10s or 5m, not '${text}'`);
  return Number(amount) * UNITS[unit];
}

function plan(flags: RunFlags): Run {
  const { suppressions, baseline, updateBaseline } = flags.triage;
  const debug = flags.firewall ? [flags.debug ?? process.env.UMEM_DEBUG, 'firewall'].join() : flags.debug;
  const settings = settingsFrom({ ...flags, debug });
  // A known fault must not hide the new ones after it.
  settings.noAbort ||= flags['keep-going'] === true || baseline !== undefined;
  if (flags.every !== undefined && !(settings.flags & Kmf.Audit))
    throw new InputError('--every needs audit among the --debug options');
  if (flags.dump !== undefined) checkDumpPath(flags.dump);
  loadTriage(flags.triage);
  return beginRun(
    {
      settings,
      dumpDir: resolve(flags['dump-dir'] ?? defaultDumpDirectory()),
      dump: flags.dump && resolve(flags.dump),
      jsStacks: parseJsStacks(flags['js-stacks']),
      allocator: flags.allocator === undefined ? undefined : parseNamedByHand(flags.allocator),
      quiet: flags.json || updateBaseline,
      leaks: flags.leaks,
      triage: {
        suppressions: suppressions?.map((path) => resolve(path)),
        baseline: baseline && resolve(baseline),
        updateBaseline,
      },
    },
    {
      everyMilliseconds: flags.every === undefined ? undefined : parseInterval(flags.every),
      keep: flags.keep,
      contents: flags['snapshot-contents'],
    },
  );
}

async function runProgram(flags: RunFlags, run: Run): Promise<{ status: number; signal?: undefined }> {
  const [path, ...args] = flags.words;
  const die = (signal: NodeJS.Signals): void => {
    endRun(run);
    process.kill(process.pid, signal);
  };
  for (const signal of FATAL) process.once(signal, die);
  const {
    status = ABORTED,
    module,
    dismissed,
    remarks,
    ...outcome
  } = await launchProgram({
    path,
    args: [basename(path), ...args],
    env: flags.env ?? [],
    dirs: flags.dir ?? [],
    settings: run.settings ?? settingsFrom(flags),
    allocator: run.allocator,
    leaks: run.leaks ?? true,
    triage: run.triage,
    snapshots: run.snapshots,
    quiet: run.quiet ?? false,
    place: { file: flags.dump, directory: flags['dump-dir'] ?? defaultDumpDirectory() },
  });
  for (const signal of FATAL) process.off(signal, die);
  if (!run.quiet) announce(outcome);
  logEvent(run, module);
  for (const text of remarks) logEvent(run, { type: 'remark', text });
  logEvent(run, { type: 'outcome', ...outcome, findings: [...outcome.findings, ...dismissed] });
  return { status };
}

/** Runs a WASI program or a command on the debugging allocator, and reports on it. Returns the exit status. */
export async function run(flags: RunFlags): Promise<number> {
  const command = flags.command && !flags.words[0].endsWith('.wasm');
  if (command && (flags.dir ?? flags.env))
    throw new InputError("--dir and --env are for WASI programs; a command has this shell's");
  const planned = plan(flags);
  const ending = command ? spawnCommand(flags.words, environmentFor(planned, process.env)) : runProgram(flags, planned);
  await ending.catch(() => undefined);
  const events = endRun(planned);
  const { status, signal } = await ending;
  const errorExitcode = flags['error-exitcode'] ?? Exit.Findings;
  const final = summarize(events, {
    status,
    errorExitcode,
    jsStacks: planned.jsStacks,
    json: flags.json ?? false,
    recap: command,
    poisoned: command && !signal && ((planned.settings?.flags ?? 0) & Kmf.Deadbeef) !== 0,
    triage: flags.triage,
  });
  if (flags.every !== undefined && !flags.json)
    say(`to compare the snapshots: kmdb diff ${flags['dump-dir'] ?? defaultDumpDirectory()}`);
  if (signal && final === status) process.kill(process.pid, signal);
  return final;
}
