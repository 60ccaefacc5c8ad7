import { worstFirst } from '../../analysis/finding.js';
import { plural } from '../../analysis/wording.js';
import type { Settings } from '../../kmem/settings.js';
import { Kmf } from '../../layout/constants.js';
import { shellWord, toJson } from '../../report/printable.js';
import { nearPath } from '../../report/source.js';
import type { Survey } from '../../wasm/survey.js';
import { Exit } from '../cli/exit-status.js';
import { say, STDERR, writeNow } from '../streams.js';
import { sift, type TriageFiles } from '../triage-files.js';
import type { ModuleEvent, RunEvent } from './run-log.js';

export interface SummaryOptions {
  /** The command's own. */
  status: number;
  errorExitcode: number;
  jsStacks: number;
  json: boolean;
  /** Whether to list the findings again. They were printed as they were found, but a test runner may have swallowed that. */
  recap?: boolean;
  triage?: TriageFiles;
  /** Whether buffers were filled with patterns. */
  poisoned?: boolean;
}

const LISTED_FINDINGS = 10;
const PATTERN_HINT =
  'if the command fails only under kmdb, it may read freed or uninitialised memory, which now holds 0xdeadbeef or 0xbaddcafe; --debug audit leaves that unfilled';

export function moduleEvent(name: string, survey: Survey, { flags }: Settings): ModuleEvent {
  if (survey.mode === 'replace')
    return { type: 'module', name, mode: survey.mode, firewall: flags & Kmf.Firewall ? true : undefined };
  const { mode, reason, advice } = survey;
  return { type: 'module', name, mode, reason, advice, heapless: mode === 'untouched' ? survey.heapless : undefined };
}

function describeModule({ name, mode, reason, advice }: ModuleEvent): string {
  const how =
    mode === 'record' ? 'keeps its own allocator, so overflows and stale writes go unseen' : 'was not checked';
  return `${name} ${how}: ${reason}${advice ? `; ${advice}` : ''}`;
}

function remarksOn(events: RunEvent[], modules: ModuleEvent[], checked: number, jsStacks: number): string[] {
  const share = Math.max(0, ...events.map((event) => (event.type === 'slow-stacks' ? event.share : 0)));
  return [
    ...modules.filter(({ mode, heapless }) => mode !== 'replace' && !(heapless && checked > 0)).map(describeModule),
    ...new Set(events.flatMap((event) => (event.type === 'remark' ? event.text : []))),
    jsStacks === 0 && 'JavaScript stacks were dropped (--js-stacks none)',
    jsStacks > 1 && `JavaScript stacks were sampled: taken for 1 in ${jsStacks} calls into wasm`,
    share > 0 &&
      `JavaScript stacks took ${Math.round(share * 100)}% of the time; --js-stacks 100 samples them, and --js-stacks none drops them`,
  ].filter((remark) => remark !== false);
}

/** Says how a run went, and returns its exit status. */
export function summarize(
  events: RunEvent[],
  { status, errorExitcode, jsStacks, json, recap, triage = {}, poisoned }: SummaryOptions,
): number {
  const all = events.filter((event) => event.type === 'module');
  const modules = [...new Map(all.map((event) => [JSON.stringify(event), event])).values()];
  const checked = all.filter(({ mode }) => mode !== 'untouched');
  const outcomes = events.filter((event) => event.type === 'outcome');
  const { findings, remarks: sifted } = sift(outcomes.flatMap((outcome) => outcome.findings).sort(worstFirst), triage);
  const dumps = outcomes.flatMap(({ dump }) => (dump ? [nearPath(dump)] : []));
  const errors = outcomes.flatMap(({ dumpError }) => dumpError ?? []);
  const remarks = [...remarksOn(events, modules, checked.length, jsStacks), ...sifted];

  if (poisoned && status !== Exit.Clean && findings.length === 0 && checked.some(({ mode }) => mode === 'replace'))
    remarks.push(PATTERN_HINT);

  if (json) {
    writeNow(STDERR, `${toJson({ findings, dumps, errors, modules, remarks })}\n`);
  } else {
    remarks.forEach(say);
    const heaps = `${plural(checked.length, 'heap')} (${[...new Set(checked.map(({ name }) => name))].join(', ')})`;
    const advice = checked.some(({ name, mode, firewall }) => mode === 'replace' && !firewall && name !== 'createHeap')
      ? ' (--firewall checks them)'
      : '';
    const unread = checked.every(({ firewall }) => firewall) ? '' : `; reads were not checked${advice}`;
    for (const { message } of findings.slice(0, recap ? LISTED_FINDINGS : 0)) say(message);
    const next = dumps.length > 0 ? `: kmdb diagnose ${dumps.slice(0, 3).map(shellWord).join(' ')}` : '';
    if (findings.length > 0) {
      if (recap) say(`${plural(findings.length, 'finding')} in ${heaps}${next}`);
    } else if (checked.length > 0)
      say(`no findings in ${heaps}${unread}${dumps.length > 0 ? `; dump: ${dumps.join(', ')}` : ''}`);
    else say(`nothing was checked${modules.length === 0 ? ': no WebAssembly module was instantiated' : ''}`);
  }
  if (findings.length > 0) return errorExitcode;
  return status === Exit.Clean && (checked.length === 0 || errors.length > 0) ? Exit.BadInput : status;
}
