import { isMainThread } from 'node:worker_threads';
import type { Finding } from '../../analysis/finding.js';
import type { Triage } from '../../analysis/triage.js';
import type { Outcome } from '../live-heap.js';
import { loadTriage } from '../triage-files.js';
import { listenForSignal, logEvent, type Run, RUN_VARIABLE } from './run-log.js';

/** This thread's part in a run. */
export class RunMember {
  private static current?: RunMember;
  private readonly triage: Triage;

  private constructor(readonly run: Run) {
    this.triage = loadTriage(run.triage ?? {});
    // Further down, the signal may be another program's way to stop this one.
    if (process.ppid === run.owner && isMainThread) listenForSignal(run);
  }

  /** A thread has one, for the load hook and the library alike. */
  static of(run: Run): RunMember {
    const { current } = RunMember;
    return current && current.run.log === run.log ? current : (RunMember.current = new RunMember(run));
  }

  /** For a heap that the program made itself, if the program is part of a run. */
  static join(name: string): RunMember | undefined {
    const text = process.env[RUN_VARIABLE];
    const member = text ? RunMember.of(JSON.parse(text) as Run) : undefined;
    if (member) logEvent(member.run, { type: 'module', name, mode: 'replace' });
    return member;
  }

  /** Whether the user does not know of it yet. The owner hears of the others too, to tell which suppressions went unused. */
  matters(finding: Finding): boolean {
    const news = this.triage.isNew(finding);
    if (!news) this.tell({ findings: [finding] });
    return news;
  }

  tell(outcome: Outcome): void {
    if (outcome.findings.length > 0 || outcome.dump || outcome.dumpError)
      logEvent(this.run, { type: 'outcome', ...outcome });
  }
}
