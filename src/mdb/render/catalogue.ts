import { printable } from '../../report/printable.js';
import type { Registry } from '../registry.js';
import { listing } from './listing.js';

export interface Entry {
  name: string;
  summary: string;
}

export const entriesOf = <T extends Entry>(registry: Registry<T>): Entry[] =>
  registry.names().map((name) => ({ name, summary: registry.find(name)?.summary ?? '' }));

export const catalogueLines = (rows: Iterable<Entry>): string[] =>
  listing([...rows].map(({ name, summary }) => [printable(name), `- ${printable(summary)}`]));
