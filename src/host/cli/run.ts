import { basename, resolve } from 'node:path';
import { checkDumpPath } from '../../dump/save.js';
import type { Lists } from '../../kmem/options.js';
import { InputError } from '../../layout/errors.js';
import { parseNamedByHand } from '../../wasm/find/named.js';
import { announce } from '../announce.js';
import { beginRun, endRun, environmentFor, type RunEvent } from '../hook/run-log.js';
import { summarize } from '../hook/summary.js';
import { defaultDumpDirectory, settingsFrom } from '../settings.js';
import { launchProgram } from '../wasi/launch.js';
import { Exit } from './exit-status.js';
import { spawnCommand } from './spawn.js';

export interface RunFlags extends Lists {
  /** The program or the command, and its arguments. */
  words: string[];
  /** Whether they are a command, and not a WASI program. */
  command?: boolean;
  env?: string[];
  dir?: string[];
  dump?: string;
  'dump-dir'?: string;
  leaks?: boolean;
  allocator?: string;
  'js-stacks'?: string;
  'error-exitcode'?: number;
  json?: boolean;
}

function parseJsStacks(text = 'all'): number {
  if (text === 'all' || text === 'none') return Number(text === 'all');
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InputError(`--js-stacks takes all, none or a number, not '${text}'`);
  return Number(text);
}

interface Ending {
  events: RunEvent[];
  status: number;
  signal?: NodeJS.Signals;
}

async function runProgram(flags: RunFlags): Promise<Ending> {
  const [path, ...args] = flags.words;
  const {
    status = Exit.Clean,
    module,
    ...outcome
  } = await launchProgram({
    path,
    args: [basename(path), ...args],
    env: flags.env ?? [],
    dirs: flags.dir ?? [],
    settings: settingsFrom(flags),
    allocator: flags.allocator === undefined ? undefined : parseNamedByHand(flags.allocator),
    leaks: flags.leaks ?? true,
    place: { file: flags.dump, directory: flags['dump-dir'] ?? defaultDumpDirectory() },
  });
  if (!flags.json) announce(outcome);
  return { status, events: [module, { type: 'outcome', ...outcome }] };
}

async function runCommand(flags: RunFlags, jsStacks: number): Promise<Ending> {
  if (flags.dir ?? flags.env) throw new InputError("--dir and --env are for WASI programs; a command has this shell's");
  const allocator = flags.allocator === undefined ? undefined : parseNamedByHand(flags.allocator);
  const dumpDir = resolve(flags['dump-dir'] ?? defaultDumpDirectory());
  const run = beginRun({
    settings: settingsFrom(flags),
    dumpDir,
    dump: flags.dump && resolve(flags.dump),
    jsStacks,
    allocator,
    quiet: flags.json,
  });
  try {
    return { ...(await spawnCommand(flags.words, environmentFor(run, process.env))), events: endRun(run) };
  } catch (error) {
    endRun(run);
    throw error;
  }
}

/** Runs a WASI program or a command on the debugging allocator, and reports on it. Returns the exit status. */
export async function run(flags: RunFlags): Promise<number> {
  const jsStacks = parseJsStacks(flags['js-stacks']);
  if (flags.dump !== undefined) checkDumpPath(flags.dump);
  const command = flags.command && !flags.words[0].endsWith('.wasm');
  const { events, status, signal } = await (command ? runCommand(flags, jsStacks) : runProgram(flags));
  const errorExitcode = flags['error-exitcode'] ?? Exit.Findings;
  const final = summarize(events, { status, errorExitcode, jsStacks, json: flags.json ?? false, recap: command });
  if (signal && final === status) process.kill(process.pid, signal);
  return final;
}
