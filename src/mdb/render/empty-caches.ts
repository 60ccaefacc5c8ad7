// Most size classes of a heap are never used. A table of all the caches leaves them out; its JSON and its pipe do not.
import { flag } from '../options.js';

export const LIST_EMPTY = { a: flag('list the empty caches too') };

export function listsEmpty({ addressed, options }: { addressed: boolean; options: { a?: boolean } }): boolean {
  return addressed || options.a === true;
}
