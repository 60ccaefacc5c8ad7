import { LISTS, NEEDS } from '../kmem/options.js';
import { type Lists, parseSettings } from '../kmem/parse-settings.js';
import { type HeapKind, unmetByHeap } from '../kmem/requirements.js';
import type { Settings } from '../kmem/settings.js';
import { platform, say } from './platform.js';

/** This thread's number in audit records. The main thread is 1, as in libumem. */
export const auditedThread = (): number => platform().self.thread + 1;

const DEFAULT_DUMP_DIRECTORY = 'kmdb-dumps';

const sourceOf = (list: keyof Lists, { fromEnvironment }: Pick<Settings, 'fromEnvironment'>): string =>
  fromEnvironment?.includes(list) ? LISTS[list] : list;

/** Each list comes from its option, else from its environment variable. `quiet` leaves the warnings to `remarksOnOptions`. */
export function settingsFrom(given: Lists, quiet = false): Settings {
  const lists: Lists = {};
  const fromEnvironment: (keyof Lists)[] = [];
  for (const [name, variable] of Object.entries(LISTS) as [keyof Lists, string][]) {
    if (given[name] !== undefined && typeof given[name] !== 'string')
      throw new TypeError(`${name} must be a string, written like ${variable}`);
    if (given[name] === undefined) fromEnvironment.push(name);
    lists[name] = given[name] ?? platform().self.variable(variable);
  }
  const unsaid: string[] = [];
  const settings = parseSettings(lists, (list, problem) =>
    unsaid.push(`${sourceOf(list, { fromEnvironment })}: ${problem}; ignored`),
  );
  if (!quiet) unsaid.splice(0).forEach(say);
  return { ...settings, fromEnvironment, unsaid };
}

/** What to tell the user when a heap is opened with these settings: each item that does nothing there. */
export function remarksOnOptions(settings: Settings, kind: HeapKind): string[] {
  const idle = settings.items.flatMap(({ list, name, text }) => {
    const why = unmetByHeap(NEEDS[list][name] ?? {}, kind);
    return why ? `${sourceOf(list, settings)}: '${text}' has no effect ${why}; ignored` : [];
  });
  return [...(settings.unsaid ?? []), ...idle];
}

/** For a heap that a program under `kmdb run` sets up itself, which takes its options from the program or the variables. */
export function remarksOnRunFlags(run: Settings | undefined, callee: 'createHeap' | 'instantiate'): string[] {
  const flagged = new Set(run?.items.map(({ list }) => list).filter((list) => !run.fromEnvironment?.includes(list)));
  return [...flagged].map((list) => {
    const flags = list === 'debug' ? '--debug and --firewall have' : `--${list} has`;
    return `${flags} no effect on a heap from ${callee}(): give it the option '${list}', or set ${LISTS[list]}`;
  });
}

export function defaultDumpDirectory(): string {
  return platform().self.variable('KMDB_DUMP_DIR') || DEFAULT_DUMP_DIRECTORY;
}
