// What the formats that CI systems read are made from.
import type { Finding, Frame } from '../../analysis/finding.js';
import type { Located } from '../../analysis/merge.js';
import type { Quote } from '../source.js';

export interface Results {
  findings: Located[];
  /** All that were read. */
  dumps: string[];
  errors: string[];
  quote: Quote;
}

/** The user's own line that is most to blame. */
export function blamed({ stacks, written }: Finding): Frame | undefined {
  // A bad write is noticed long after, by code that is innocent of it.
  const order = written ? [stacks.free, stacks.alloc] : [stacks.at, stacks.alloc];
  return order.flatMap((stack) => stack ?? []).find(({ library, file, line }) => !library && file && line);
}
