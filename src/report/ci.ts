// Findings in the formats that CI systems read.
import type { Location, Log, Result } from 'sarif';
import { pathToFileURL } from 'node:url';
import type { Finding, Frame } from '../analysis/finding.js';
import type { Located } from '../analysis/merge.js';
import { printable, toJson } from './printable.js';
import { pathBelow, type Quote } from './source.js';
import { findingLines, findingsText } from './text.js';

export interface Results {
  findings: Located[];
  /** All that were read. */
  dumps: string[];
  errors: string[];
  quote: Quote;
}

/** The user's own line that is most to blame. */
function blamed({ stacks, written }: Finding): Frame | undefined {
  // A bad write is noticed long after, by code that is innocent of it.
  const order = written ? [stacks.free, stacks.alloc] : [stacks.at, stacks.alloc];
  return order.flatMap((stack) => stack ?? []).find(({ library, file, line }) => !library && file && line);
}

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

/** In a SARIF message, brackets make links and braces make placeholders. */
const sarifText = (text: string): { text: string } => ({
  text: text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&'),
});

function sarifLocation(frame: Frame, quote: Quote): Location {
  const logicalLocations = [{ name: frame.function, kind: 'function' }];
  if (!frame.file) return { logicalLocations };
  const file = Buffer.from(frame.file).toString();
  const uri = pathBelow(file)?.split('/').map(encodeURIComponent).join('/') ?? pathToFileURL(file).href;
  const text = quote(frame);
  const region =
    (frame.line ?? 0) > 0 ? { startLine: frame.line, snippet: text === undefined ? undefined : { text } } : undefined;
  return { logicalLocations, physicalLocation: { artifactLocation: { uri }, region } };
}

export function sarif({ findings, errors, quote }: Results): string {
  const labels = { at: 'at', alloc: 'allocated at', free: 'freed at' };
  const results = findings.map((finding): Result => {
    const frame = blamed(finding);
    const stacks = Object.entries(finding.stacks).map(([name, frames]) => ({
      message: { text: labels[name as keyof typeof labels] },
      frames: frames.map((each) => ({ location: sarifLocation(each, quote) })),
    }));
    return {
      ruleId: finding.kind,
      level: finding.kind === 'leak' ? 'warning' : 'error',
      message: sarifText(printable(finding.message)),
      locations: frame ? [sarifLocation(frame, quote)] : [],
      stacks,
      partialFingerprints: { 'kmdb/v1': finding.fingerprint },
      properties: { dumps: finding.dumps },
    };
  });
  const rules = [...new Set(findings.map(({ kind }) => kind))].map((id) => ({
    id,
    shortDescription: { text: `Heap fault: ${id}` },
  }));
  const invocation = {
    executionSuccessful: errors.length === 0,
    toolExecutionNotifications: errors.map((error) => ({ level: 'error' as const, message: sarifText(error) })),
  };
  const log: Log = {
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'kmdb', rules } }, invocations: [invocation], results }],
  };
  return toJson(log);
}

const commandData = (text: string): string => text.replace(/[%\r\n]/g, encodeURIComponent);
const commandProperty = (text: string): string => commandData(printable(text)).replace(/[:,]/g, encodeURIComponent);

/** GitHub Actions workflow commands. */
export function github({ findings, errors, quote }: Results): string {
  const annotations = findings.map((finding) => {
    const { file, line } = blamed(finding) ?? {};
    const place = file === undefined ? '' : `file=${commandProperty(pathBelow(file) ?? file)},line=${line},`;
    return `::error ${place}title=${commandProperty(`kmdb: ${finding.kind}`)}::${commandData(findingLines(finding, { quote }).join('\n'))}`;
  });
  return [...annotations, ...errors.map((error) => `::error title=kmdb::${commandData(printable(error))}`)].join('\n');
}
