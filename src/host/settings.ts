import { threadId } from 'node:worker_threads';
import { DEFAULT_DUMP_DIRECTORY } from '../dump/find.js';
import { parseSettings, type Settings } from '../kmem/options.js';
import { say } from './streams.js';

/** This thread's number in audit records. The main thread is 1, as in libumem. */
export const THREAD = threadId + 1;

/** Settings from an option, else from the environment, else the defaults. */
export function settingsFrom(debug: string | undefined, quiet = false): Settings {
  const source = debug === undefined ? 'UMEM_DEBUG' : 'debug';
  return parseSettings(
    debug ?? process.env.UMEM_DEBUG ?? 'default',
    (problem) => quiet || say(`${source}: ${problem}; ignored`),
  );
}

export function defaultDumpDirectory(): string {
  return process.env.KMDB_DUMP_DIR || DEFAULT_DUMP_DIRECTORY;
}
