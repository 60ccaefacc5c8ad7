import { pathToFileURL } from 'node:url';
import type { Location, Log, Result } from 'sarif';
import type { FindingKind, Frame } from '../../analysis/finding.js';
import type { Located } from '../../analysis/merge.js';
import { printable, toJson } from '../printable.js';
import { pathBelow, type Quote } from '../source.js';
import { blamed, type Results } from './results.js';

/** In a SARIF message, brackets make links and braces make placeholders. */
const sarifText = (text: string): { text: string } => ({
  text: text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&'),
});

const SCHEMA = 'https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json';
const STACK_LABELS = { at: 'at', alloc: 'allocated at', free: 'freed at' };
const MEANINGS: Record<FindingKind, string> = {
  'double-free': 'A buffer was freed twice.',
  'use-after-free': 'A buffer was used after it had been freed.',
  overflow: 'Memory past the end of a buffer was used.',
  underflow: 'Memory before the start of a buffer was used.',
  'corrupt-metadata': 'Heap memory that belongs to no buffer was overwritten.',
  'invalid-free': 'An address was freed that is no buffer, or not in the way that it was allocated.',
  'bad-size': 'A buffer was freed with another size than it was allocated with.',
  'wrong-cache': 'A buffer was freed to another cache than it came from.',
  'stack-drift': "Calls from JavaScript leave the module's stack pointer ever lower.",
  trap: 'The module trapped.',
  'out-of-memory': 'An allocation could not be met.',
  leak: 'Buffers were allocated and never freed.',
};

function uriOf(path: string): string {
  // Half a surrogate pair has no encoding.
  const file = Buffer.from(path).toString();
  return pathBelow(file)?.split('/').map(encodeURIComponent).join('/') ?? pathToFileURL(file).href;
}

function locationOf(frame: Frame, quote: Quote): Location {
  const logicalLocations = [{ name: frame.function, kind: 'function' }];
  if (!frame.file) return { logicalLocations };
  const text = quote(frame);
  const region =
    (frame.line ?? 0) > 0 ? { startLine: frame.line, snippet: text === undefined ? undefined : { text } } : undefined;
  return { logicalLocations, physicalLocation: { artifactLocation: { uri: uriOf(frame.file) }, region } };
}

function resultOf(finding: Located, quote: Quote): Result {
  const frame = blamed(finding);
  // GitHub refuses the whole file over one result that lies in no file.
  const inDump = { physicalLocation: { artifactLocation: { uri: uriOf(finding.dumps[0]) } } };
  return {
    ruleId: finding.kind,
    level: finding.kind === 'leak' ? 'warning' : 'error',
    message: sarifText(printable(finding.message)),
    locations: [frame ? locationOf(frame, quote) : inDump],
    stacks: Object.entries(finding.stacks).map(([name, frames]) => ({
      message: { text: STACK_LABELS[name as keyof typeof STACK_LABELS] },
      frames: frames.map((each) => ({ location: locationOf(each, quote) })),
    })),
    partialFingerprints: { 'kmdb/v1': finding.fingerprint },
    properties: { dumps: finding.dumps },
  };
}

export function sarif({ findings, errors, quote }: Results): string {
  const rules = [...new Set(findings.map(({ kind }) => kind))].map((id) => ({
    id,
    shortDescription: { text: `Heap fault: ${id}` },
    fullDescription: { text: MEANINGS[id] },
    help: { text: 'Run kmdb diagnose on the dump for the whole story.' },
  }));
  const invocation = {
    executionSuccessful: errors.length === 0,
    toolExecutionNotifications: errors.map((error) => ({ level: 'error' as const, message: sarifText(error) })),
  };
  const results = findings.map((finding) => resultOf(finding, quote));
  const log: Log = {
    $schema: SCHEMA,
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'kmdb', rules } }, invocations: [invocation], results }],
  };
  return toJson(log);
}
