import { InputError } from '../layout/errors.js';
import { entriesOf } from './entries.js';
import type { Finding } from './finding.js';

export interface Rule {
  /** As it was written, and where. */
  text: string;
  place: string;
  matches(finding: Finding): boolean;
}

/** LeakSanitizer's patterns: a substring, in which * is any text, and which ^ and $ may tie to the ends. */
function templateOf(pattern: string): (text: string) => boolean {
  const [atStart, atEnd] = [pattern.startsWith('^'), pattern.endsWith('$')];
  const parts = pattern.slice(Number(atStart), atEnd ? -1 : undefined).split('*');
  return (text) => {
    let from = 0;
    return parts.every((part, i) => {
      const at = atEnd && i === parts.length - 1 ? text.length - part.length : text.indexOf(part, from);
      const fits = at >= from && text.startsWith(part, at) && (at === 0 || i > 0 || !atStart);
      from = at + part.length;
      return fits;
    });
  };
}

export function parseSuppressions(source: string, name: string): Rule[] {
  return entriesOf(source, name).map(({ text, place }) => {
    const pattern = /^leak\s*:\s*(.+)$/is.exec(text)?.[1];
    if (pattern === undefined) throw new InputError(`${place}: expected leak:PATTERN, not '${text.slice(0, 80)}'`);
    if (pattern.includes('\ufffd'))
      throw new InputError(`${place}: the file is neither UTF-8 nor UTF-16; save it as UTF-8`);
    const test = templateOf(pattern.normalize());
    const named = (each?: string): boolean => each !== undefined && test(each.normalize());
    return {
      text,
      place,
      matches: ({ kind, stacks }) =>
        kind === 'leak' && (stacks.alloc ?? []).some((frame) => [frame.function, frame.file, frame.module].some(named)),
    };
  });
}
