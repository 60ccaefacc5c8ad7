import type { Located } from '../../analysis/merge.js';
import { printable } from '../printable.js';
import type { Quote } from '../source.js';
import { findingsText } from '../text.js';
import { blamed, type Results } from './results.js';

const detail = (finding: Located, quote: Quote): string => findingsText([finding], { quote, dump: finding.dumps[0] });

function xml(text: string): string {
  const lines = text
    .split('\n')
    .map((line) => printable(line).replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`));
  return lines.join('&#10;').replace(/[\ufffe\uffff]/g, '\ufffd');
}

export function junit({ findings, dumps, errors, quote }: Results): string {
  const faulty = new Set(findings.flatMap((finding) => finding.dumps));
  const cases = [
    ...findings.map((finding) => {
      const { kind, message, fingerprint } = finding;
      const name = `${kind} in ${blamed(finding)?.function ?? 'unknown code'} (${fingerprint})`;
      return `<testcase classname="kmdb" name="${xml(name)}"><failure type="${kind}" message="${xml(message)}">${xml(detail(finding, quote))}</failure></testcase>`;
    }),
    ...errors.map(
      (error, i) =>
        `<testcase classname="kmdb" name="unreadable input ${i + 1}"><error message="${xml(error)}"/></testcase>`,
    ),
    ...dumps.filter((dump) => !faulty.has(dump)).map((dump) => `<testcase classname="kmdb" name="${xml(dump)}"/>`),
  ];
  const counts = `tests="${cases.length}" failures="${findings.length}" errors="${errors.length}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${counts}>`,
    `<testsuite name="kmdb" ${counts}>`,
    ...cases,
    '</testsuite>',
    '</testsuites>',
  ].join('\n');
}
