import { InputError } from '../../layout/errors.js';
import { type Finding, type Frame, isLeakOrGrowth } from '../finding.js';
import { entriesOf } from '../structure/entries.js';

export interface Rule {
  /** As it was written, and where. */
  text: string;
  place: string;
  matches(finding: Pick<Finding, 'kind' | 'stacks'>): boolean;
  /** The function in a stack that the rule names, but with other parameters. */
  overloadIn(frames: readonly Frame[]): string | undefined;
  namesAllocator: boolean;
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

/** LeakSanitizer's stacks begin with one of these, and kmdb's with its caller. */
const ALLOCATORS = ['malloc', 'calloc', 'realloc', 'aligned_alloc', 'memalign', 'posix_memalign'];

/** Demanglers differ in their spaces, and C++ libraries in the inline namespace that they add to std. */
const canonical = (name: string): string =>
  name.replace(/\bstd::__(?:\d+|cxx11|ndk1)::|\[abi:\w+\]|\s+/g, (part) => (part.startsWith('std') ? 'std::' : ''));

/** The part of a pattern before its parameter list, if it has one. */
function nameIn(pattern: string): string | undefined {
  const start = /(?<!operator)\((?!anonymous namespace\))/.exec(pattern)?.index;
  const name = start === undefined ? '' : pattern.slice(0, start).trimEnd();
  return /\w/.test(name) ? name : undefined;
}

function matcherOf(pattern: string): Omit<Rule, 'text' | 'place'> {
  const [test, testSignature, name] = [templateOf(pattern), templateOf(canonical(pattern)), nameIn(pattern)];
  const testName = name === undefined ? () => false : templateOf(`${name}$`);
  const named = (each?: string): boolean => each !== undefined && test(each.normalize());
  // Where a module does not say what a function's parameters are, its name has to do.
  const fitsParameters = ({ function: func, signature, module }: Frame): boolean =>
    signature === undefined ? module !== undefined && testName(func) : testSignature(canonical(signature.normalize()));
  const fits = (frame: Frame): boolean =>
    [frame.function, frame.file, frame.module].some(named) || (/[()]/.test(pattern) && fitsParameters(frame));
  return {
    matches: ({ kind, stacks }) => isLeakOrGrowth(kind) && (stacks.alloc ?? []).some(fits),
    overloadIn: (frames) => frames.find((frame) => frame.signature && testName(frame.function))?.signature,
    namesAllocator: ALLOCATORS.includes((name ?? pattern).replace(/^\^?(?:__interceptor_)?|[$*]/g, '')),
  };
}

export function parseSuppressions(source: string, name: string): Rule[] {
  return entriesOf(source, name).map(({ text, place }) => {
    const pattern = /^leak\s*:\s*(.+)$/is.exec(text)?.[1];
    if (pattern === undefined) throw new InputError(`${place}: expected leak:PATTERN, not '${text.slice(0, 80)}'`);
    if (pattern.includes('\ufffd'))
      throw new InputError(`${place}: the file is neither UTF-8 nor UTF-16; save it as UTF-8`);
    return { text, place, ...matcherOf(pattern.normalize()) };
  });
}
