import { type CheckOptions, failureOf, findLeaks, type LeakOptions, tellRun } from './checks.js';

export interface MatcherResult {
  pass: boolean;
  message: () => string;
}

/** For `expect.extend`, in Vitest and Jest alike. */
export function matchers(
  options: CheckOptions,
): Record<'toLeak', (action: () => unknown, given?: LeakOptions) => Promise<MatcherResult>> {
  return {
    async toLeak(this: { isNot?: boolean }, action, given) {
      const found = (await findLeaks(action, { ...options, ...given })).map((finding) => ({ finding }));
      if (this.isNot) tellRun(found.map(({ finding }) => finding));
      return {
        pass: found.length > 0,
        message: () => (found.length > 0 ? failureOf(found).message : 'expected it to leak, but nothing grew'),
      };
    },
  };
}
