import { afterAll, beforeEach, expect } from 'vitest';
import { messageOf } from '../../layout/errors.js';
import { printable } from '../../report/printable.js';
import '../../test.js';
import { OPTIONS_VARIABLE, type VitestOptions } from './vitest-options.js';
import { checkHeaps, failOn, findLeaks, type LeakOptions, outcomesText, takeOutcomes, watchLeaks } from './checks.js';

/** Once for each test file, although this module may be loaded only once for many. */
export function setUp(): void {
  const options = JSON.parse(process.env[OPTIONS_VARIABLE] ?? '{}') as VitestOptions;

  beforeEach(({ task, onTestFinished }) => {
    const earlier = takeOutcomes(options);
    const leaks = ((task.meta as { leaks?: boolean }).leaks ?? options.leaks) ? watchLeaks(options) : undefined;
    // This runs after every afterEach hook, which may still free things.
    onTestFinished(() => {
      const told = (task.result?.errors ?? []).map(({ message }) => messageOf(message)).join('\n');
      const outcomes = takeOutcomes(options).filter(
        ({ findings }) => !findings.every(({ message }) => told.includes(printable(message))),
      );
      failOn(outcomes.length > 0 || told !== '' ? outcomes : [{ findings: leaks?.() ?? [] }]);
    });
    if (earlier.length > 0) throw new Error(`before this test began:\n${outcomesText(earlier)}`);
  });
  afterAll(() => checkHeaps(options));

  expect.extend({
    async toLeak(action: () => unknown, given?: LeakOptions) {
      const findings = await findLeaks(action, { ...options, ...given });
      return {
        pass: findings.length > 0,
        message: () => (findings.length > 0 ? outcomesText([{ findings }]) : 'expected it to leak, but nothing grew'),
      };
    },
  });
}
