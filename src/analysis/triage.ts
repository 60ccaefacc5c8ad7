// The findings that a team has chosen to live with.
import { InputError } from '../layout/errors.js';
import { callerName, type Finding } from './finding.js';

const BASELINE_VERSION = 1;
const BASELINE_HEADER = `# kmdb baseline, version ${BASELINE_VERSION}: the fingerprints of known findings\n`;

export interface Rule {
  /** As it was written, and where. */
  text: string;
  place: string;
  matches(finding: Finding): boolean;
}

/** The lines that say something, without their comments. */
function entriesOf(text: string, name: string): { text: string; place: string }[] {
  return text.split('\n').flatMap((line, i) => {
    const entry = line.replace(/(?:^|\s)#.*/s, '').trim();
    return entry === '' ? [] : { text: entry, place: `${name}:${i + 1}` };
  });
}

/** LeakSanitizer's patterns: a substring, in which * is any text, and which ^ and $ may tie to the ends. */
function templateOf(pattern: string): (text: string) => boolean {
  const [atStart, atEnd] = [pattern.startsWith('^'), pattern.endsWith('$')];
  const parts = pattern.slice(Number(atStart), atEnd ? -1 : undefined).split('*');
  return (text) => {
    let from = 0;
    return parts.every((part, i) => {
      const at =
        atEnd && i === parts.length - 1
          ? text.endsWith(part)
            ? text.length - part.length
            : -1
          : text.indexOf(part, from);
      const fits = at >= from && (at === 0 || i > 0 || !atStart);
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

/** By fingerprint. */
export function parseBaseline(source: string, name: string): Set<string> {
  const version = Number(/^\s*# kmdb baseline, version (\d+)/.exec(source)?.[1]);
  if (version > BASELINE_VERSION)
    throw new InputError(`${name} is from a newer kmdb (baseline version ${version}): upgrade kmdb`);
  return new Set(
    entriesOf(source, name).map(({ text, place }) => {
      if (!/^[\da-f]{16}$/i.test(text))
        throw new InputError(`${place}: expected a fingerprint of 16 hex digits, not '${text.slice(0, 80)}'`);
      return text.toLowerCase();
    }),
  );
}

/** A baseline's text with these findings added. What it had stays as it was. */
export function extendBaseline(source: string, findings: Finding[]): string {
  const lines = findings.map(
    ({ fingerprint, kind, stacks }) =>
      `${fingerprint}  # ${kind} in ${callerName(stacks.at ?? stacks.alloc ?? []).replace(/\p{Cc}/gu, ' ')}\n`,
  );
  return (
    (source.trim() === '' ? BASELINE_HEADER : source.replace(/(?<!\n)$/, '\n')) + [...new Set(lines)].sort().join('')
  );
}

export class Triage {
  /** The findings that were let pass. */
  readonly dismissed: Finding[] = [];
  private readonly used = new Set<Rule>();

  constructor(
    private readonly suppressions: Rule[] = [],
    private readonly baseline = new Set<string>(),
  ) {}

  isNew(finding: Finding): boolean {
    const rules = this.suppressions.filter((rule) => rule.matches(finding));
    for (const rule of rules) this.used.add(rule);
    const known = rules.length > 0 || this.baseline.has(finding.fingerprint);
    if (known) this.dismissed.push(finding);
    return !known;
  }

  /** The suppressions that have matched nothing. */
  unused(): string[] {
    return this.suppressions.filter((rule) => !this.used.has(rule)).map(({ place, text }) => `${place}: ${text}`);
  }
}
