// libumem's users write umem_ where the caches, arenas, logs and types here have kmem_. Either is accepted.

export const kmemSpelling = (name: string): string => name.replace(/^umem(?=_|$)/, 'kmem');
export const umemSpelling = (name: string): string => name.replace(/^kmem_/, 'umem_');

/** For `-n`. Without a part, every name has it. */
export const nameContains = (name: string, part = ''): boolean =>
  name.includes(part) || name.includes(kmemSpelling(part));

/** Those of this name. A cache of the program's own that is really called umem_something comes first. */
export function allNamed<T extends { name: string }>(all: readonly T[], name: string): T[] {
  const exact = all.filter((each) => each.name === name);
  return exact.length > 0 ? exact : all.filter((each) => each.name === kmemSpelling(name));
}
