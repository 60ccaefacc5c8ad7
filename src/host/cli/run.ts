import { toJson } from '../../report/printable.js';
import { announce } from '../announce.js';
import { defaultDumpDirectory, settingsFrom } from '../settings.js';
import { say, STDERR, writeNow } from '../streams.js';
import { launchProgram } from '../wasi/launch.js';
import { basename } from 'node:path';
import { Exit } from './exit-status.js';

export interface RunOptions {
  /** The program, and its arguments. */
  words: string[];
  env?: string[];
  dir?: string[];
  debug?: string;
  dump?: string;
  'dump-dir'?: string;
  leaks?: boolean;
  'error-exitcode'?: number;
  json?: boolean;
}

/** Runs a WASI program on the debugging allocator, and reports on it. Returns the exit status. */
export async function run(options: RunOptions): Promise<number> {
  const [path, ...args] = options.words;
  const { status, ...outcome } = await launchProgram({
    path,
    args: [basename(path), ...args],
    env: options.env ?? [],
    dirs: options.dir ?? [],
    settings: settingsFrom(options.debug),
    leaks: options.leaks ?? true,
    place: { file: options.dump, directory: options['dump-dir'] ?? defaultDumpDirectory() },
  });
  const { findings, dump, dumpError } = outcome;
  if (options.json)
    writeNow(STDERR, `${toJson({ findings, dumps: dump ? [dump] : [], errors: dumpError ? [dumpError] : [] })}\n`);
  else announce(outcome);
  if (!options.json && findings.length === 0) say(`no findings${dump ? `; dump: ${dump}` : ''}`);
  if (findings.length > 0) return options['error-exitcode'] ?? Exit.Findings;
  return dumpError ? Exit.BadInput : (status ?? Exit.Clean);
}
