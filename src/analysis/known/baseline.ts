import { InputError } from '../../layout/errors.js';
import type { Finding } from '../finding.js';
import { entriesOf } from '../structure/entries.js';
import { callerName } from '../wording.js';

const BASELINE_VERSION = 1;
const BASELINE_HEADER = `# kmdb baseline, version ${BASELINE_VERSION}: the fingerprints of known findings\n`;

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
  const what = ({ kind, stacks }: Finding): string =>
    `${kind} in ${callerName(stacks.at ?? stacks.alloc ?? []).replace(/\p{Cc}/gu, ' ')}`;
  const comments = new Map([
    ...findings.flatMap((each) =>
      (each.joinedFingerprints ?? []).map((id) => [id, `part of the ${what(each)}`] as const),
    ),
    ...findings.map((each) => [each.fingerprint, what(each)] as const),
  ]);
  const lines = [...comments].map(([fingerprint, comment]) => `${fingerprint}  # ${comment}\n`);
  return (source.trim() === '' ? BASELINE_HEADER : source.replace(/(?<!\n)$/, '\n')) + lines.sort().join('');
}
