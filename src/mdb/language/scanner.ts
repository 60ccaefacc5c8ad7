import { CommandError } from '../errors.js';

/** A position in a command's text. */
export class Scanner {
  at = 0;
  /** Where the latest statement began. */
  statementAt = 0;

  constructor(readonly text: string) {}

  get done(): boolean {
    return this.at >= this.text.length;
  }

  get statementLine(): number {
    return this.text.slice(0, this.statementAt).split('\n').length;
  }

  /** Takes what a sticky pattern matches right here. */
  raw(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text)?.[0];
    this.at += match?.length ?? 0;
    return match;
  }

  /** The same, after any blanks and comment. */
  take(pattern: RegExp): string | undefined {
    this.raw(/[^\S\n]*(?:\/\/.*)?/y);
    return this.raw(pattern);
  }

  sees(pattern: RegExp): boolean {
    const match = this.take(pattern);
    this.at -= match?.length ?? 0;
    return match !== undefined;
  }

  expect(pattern: RegExp): string {
    return this.take(pattern) ?? this.fail();
  }

  fail(problem?: string): never {
    const near = /^.{0,20}/.exec(this.text.slice(this.at))?.[0];
    throw new CommandError(
      `syntax error${problem ? `: ${problem}` : near ? ` near "${near}"` : ' at the end of the line'}`,
    );
  }
}
