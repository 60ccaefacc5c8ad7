import { threadId } from 'node:worker_threads';
import { DEFAULT_DUMP_DIRECTORY } from '../dump/find.js';
import { LISTS } from '../kmem/options.js';
import { type Lists, parseSettings } from '../kmem/parse-settings.js';
import type { Settings } from '../kmem/settings.js';
import { say } from './streams.js';

/** This thread's number in audit records. The main thread is 1, as in libumem. */
export const THREAD = threadId + 1;

/** Each list comes from its option, else from its environment variable. */
export function settingsFrom(given: Lists, quiet = false): Settings {
  const lists: Lists = {};
  for (const [name, variable] of Object.entries(LISTS) as [keyof Lists, string][]) {
    if (given[name] !== undefined && typeof given[name] !== 'string')
      throw new TypeError(`${name} must be a string, written like ${variable}`);
    lists[name] = given[name] ?? process.env[variable];
  }
  return parseSettings(
    lists,
    (list, problem) => quiet || say(`${given[list] === undefined ? LISTS[list] : list}: ${problem}; ignored`),
  );
}

export function defaultDumpDirectory(): string {
  return process.env.KMDB_DUMP_DIR || DEFAULT_DUMP_DIRECTORY;
}
