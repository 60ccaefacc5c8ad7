import { printable } from '../../report/printable.js';
import { dcmd } from '../dcmd.js';
import type { Registry } from '../registry.js';
import { listing } from '../render/listing.js';
import { cacheWalkers } from '../walkers/buffers.js';

interface Entry {
  name: string;
  summary: string;
}

const entriesOf = <T extends Entry>(registry: Registry<T>): Entry[] =>
  registry.names().map((name) => ({ name, summary: registry.find(name)?.summary ?? '' }));

const text = (rows: Iterable<Entry>): string[] =>
  listing([...rows].map(({ name, summary }) => [printable(name), `- ${printable(summary)}`]));

export const dcmds = dcmd({
  name: 'dcmds',
  summary: 'list the dcmds',
  example: '::dcmds',
  address: 'none',
  run: ({ session }) => entriesOf(session.dcmds),
  text,
  pipe: 'refused',
});

export const walkers = dcmd({
  name: 'walkers',
  summary: 'list the walkers',
  example: '::walkers',
  address: 'none',
  run: ({ session, target }) => [...entriesOf(session.walkers), ...entriesOf(target.memo(cacheWalkers))],
  text,
  pipe: 'refused',
});
