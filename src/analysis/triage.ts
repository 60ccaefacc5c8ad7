// The findings that a team has chosen to live with.
import type { Finding } from './finding.js';
import type { Rule } from './suppressions.js';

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
