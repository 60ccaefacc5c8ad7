// The checks of kmdb/test for a page, where source maps take time.
import type { Finding } from '../analysis/finding.js';
import { collectFindings } from '../runtime/collector.js';
import * as checks from './checks.js';

export type Mapper = (findings: Finding[]) => Promise<Finding[]>;

export interface PageChecks {
  /** Verifies every heap, and returns what has gone wrong since the last call. */
  takeFindings(this: void): Promise<Finding[]>;
  /** Throws the diagnosis of that. */
  checkHeaps(this: void): Promise<void>;
  /** Warms a function up, repeats it, and returns what grew all the while. */
  findLeaks(
    this: void,
    action: () => unknown,
    options?: Pick<checks.LeakOptions, 'warmUp' | 'repeat'>,
  ): Promise<Finding[]>;
}

export function pageChecks(mapped: Mapper): PageChecks {
  collectFindings({ announces: true });
  const takeFindings = (): Promise<Finding[]> => mapped(checks.takeFindings());
  return {
    takeFindings,
    async checkHeaps() {
      const findings = await takeFindings();
      if (findings.length > 0) throw checks.failureOf(findings.map((finding) => ({ finding })));
    },
    findLeaks: async (action, options) => mapped(await checks.findLeaks(action, options)),
  };
}
