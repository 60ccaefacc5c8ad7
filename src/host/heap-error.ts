import type { Finding, FindingKind } from '../analysis/finding.js';
import { findingsText } from '../report/text.js';
import type { Outcome } from './live-heap.js';

/** A heap fault. Its message is the diagnosis. */
export class HeapError extends Error {
  override name = 'HeapError';
  readonly kind: FindingKind;
  declare readonly finding: Finding;
  /** The dump that was written for it, if one was. */
  readonly dump: string | undefined;

  constructor({ findings: [finding], dump, dumpError }: Outcome) {
    super(
      findingsText([finding], { dump }) + (dumpError === undefined ? '' : `\n\n  no dump was written: ${dumpError}`),
    );
    this.kind = finding.kind;
    this.dump = dump;
    // Not enumerable, or Node would print the diagnosis twice.
    Object.defineProperty(this, 'finding', { value: finding });
  }
}
