import { threadId } from 'node:worker_threads';
import type { Finding } from '../../analysis/finding.js';
import type { Triage } from '../../analysis/known/triage.js';
import { Kmf } from '../../layout/constants.js';
import { logEvent, type Run, RUN_VARIABLE } from '../../node/run/run-log.js';
import { loadTriage } from '../../node/triage-files.js';
import type { LiveHeap, Outcome } from '../live-heap.js';
import type { HeapMode } from './events.js';
import { LedgerEntry } from './ledger-entry.js';

/** This thread's part in a run. */
export class RunMember {
  private static latest?: RunMember;
  readonly triage: Triage;

  private constructor(readonly run: Run) {
    this.triage = loadTriage(run.triage ?? {});
  }

  /** A thread has one, for the load hook and the library alike. */
  static of(run: Run): RunMember {
    const { latest } = RunMember;
    return latest && latest.run.folder === run.folder ? latest : (RunMember.latest = new RunMember(run));
  }

  static current(): RunMember | undefined {
    const text = process.env[RUN_VARIABLE];
    return text ? RunMember.of(JSON.parse(text) as Run) : undefined;
  }

  /** For a heap that the program made itself, if the program is part of a run. */
  static join(name: string, mode: HeapMode = 'replace'): RunMember | undefined {
    const member = RunMember.current();
    if (member) logEvent(member.run, { type: 'module', name, mode });
    return member;
  }

  /** Enters a heap in the ledger, if the run has one. */
  open(heap: LiveHeap, name: string, mode: HeapMode): LedgerEntry | undefined {
    heap.triage = this.triage;
    if (this.run.folder === undefined) return undefined;
    const { flags } = heap.core.settings;
    const checks = { guards: (flags & Kmf.Redzone) !== 0, firewall: (flags & Kmf.Firewall) !== 0 };
    const identity = { id: heap.id, name, mode, pid: process.pid, thread: threadId };
    return new LedgerEntry({ ...identity, ...checks }, (event) => logEvent(this.run, event));
  }

  /** Notes that a module's new buffers are only recorded. Returns whether an owner will say so. */
  stepDown(entry: LedgerEntry | undefined, name: string, reason: string): boolean {
    entry?.stepDown();
    return logEvent(this.run, { type: 'module', name, mode: 'record', reason });
  }

  /** Whether the user does not know of it yet. The owner hears of the others too, to tell which suppressions went unused. */
  matters(finding: Finding): boolean {
    const news = this.triage.isNew(finding);
    if (!news) this.tell({ findings: [finding] });
    return news;
  }

  /** Returns whether the owner has heard of all that there was to tell. */
  tell(outcome: Outcome, heap?: string): boolean {
    const empty = outcome.findings.length === 0 && !outcome.dump && !outcome.dumpError;
    return empty || logEvent(this.run, { type: 'outcome', ...outcome, heap });
  }
}
