import { CommandError, didYouMean } from './errors.js';

interface Named {
  name: string;
  aliases?: string[];
}

/** Dcmds or walkers, by name and by alias. A later one of the same name takes the place of the earlier. */
export class Registry<T extends Named> {
  private readonly byName = new Map<string, T>();

  constructor(entries: Iterable<T>) {
    for (const entry of entries) this.add(entry);
  }

  add(entry: T): void {
    for (const name of [entry.name, ...(entry.aliases ?? [])]) this.byName.set(name, entry);
  }

  find(name: string): T | undefined {
    return this.byName.get(name);
  }

  names(): string[] {
    return [...this.byName.keys()].sort();
  }

  /** Each one once, by name. */
  all(): T[] {
    return [...new Set(this.byName.values())].sort((a, b) => (a.name < b.name ? -1 : 1));
  }
}

export function unknownDcmd(verb: string, names: readonly string[]): CommandError {
  const written = /^[\w.-]*$/.test(verb) ? `::${verb}` : verb;
  return new CommandError(`invalid command '${written}'${didYouMean(verb, names, '::')}`);
}
