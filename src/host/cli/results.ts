import { github } from '../../report/ci/github.js';
import { junit } from '../../report/ci/junit.js';
import type { Results } from '../../report/ci/results.js';
import { sarif } from '../../report/ci/sarif.js';
import { toJson } from '../../report/printable.js';
import { sourceQuoter } from '../../report/source.js';
import type { TextOptions } from '../../report/text.js';
import { paintFor } from '../announce.js';
import { say, STDOUT, writeNow } from '../streams.js';

export type Format = 'text' | 'json' | 'junit' | 'sarif' | 'github';

export interface Printable extends Omit<Results, 'quote'> {
  remarks: string[];
}

export function formatResults(results: Printable & {heaps?: unknown}, format: Format, text: (options: TextOptions) => string): string {
  const quote = sourceQuoter();
  const formats = {
    junit,
    sarif,
    github,
    json: () => toJson(results),
    text: () => text({ quote, paint: paintFor(STDOUT) }),
  };
  return formats[format]({ ...results, quote });
}

export function printResults(results: Printable, format: Format, text: (options: TextOptions) => string): void {
  const output = formatResults(results, format, text);
  [...results.errors, ...results.remarks].forEach(say);
  if (output) writeNow(STDOUT, `${output}\n`);
}
