// Snapshots of a running program. It may never yield, so the allocator polls for them as well as a timer.
import { rmSync } from 'node:fs';
import { withoutContents } from '../analysis/leaks/snapshot.js';
import { InputError } from '../layout/errors.js';
import { saveDumpIn } from '../node/files/save-dump.js';
import { RunFolder } from '../node/run/run-folder.js';
import { say } from '../node/streams.js';
import type { LiveHeap } from './live-heap.js';

export interface SnapshotPlan {
  directory: string;
  everyMilliseconds?: number;
  /** How many of the periodic ones stay. */
  keep: number;
  contents: boolean;
  /** The run's, where requests arrive. */
  folder: string;
}

const POLL_MILLISECONDS = 100;

export class Snapshotter {
  private readonly kept: { path: string; time: number }[] = [];
  private requests: number;
  private nextPoll = 0;
  private due: number;
  private taken = 0;

  constructor(
    private readonly heap: LiveHeap,
    private readonly plan: SnapshotPlan,
  ) {
    this.requests = this.countRequests();
    this.due = performance.now() + (plan.everyMilliseconds ?? Infinity);
  }

  /** Call it only where the allocator is between two operations. */
  poll(): void {
    const now = performance.now();
    if (now < this.nextPoll && now < this.due) return;
    this.nextPoll = now + POLL_MILLISECONDS;
    const answered = this.requests;
    this.requests = this.countRequests();
    const asked = this.requests > answered;
    if (!asked && now < this.due) return;
    const path = this.take();
    if (asked) return path === undefined ? undefined : say(`snapshot: ${path}`);
    // From its end, so that slow snapshots still leave the program time to run.
    this.due = path === undefined ? Infinity : performance.now() + (this.plan.everyMilliseconds ?? Infinity);
    if (path !== undefined && this.kept.push({ path, time: now }) > this.plan.keep) this.thin();
  }

  private countRequests(): number {
    return new RunFolder(this.plan.folder).snapshotRequests();
  }

  private take(): string | undefined {
    const image = this.heap.image({ reason: 'request' });
    try {
      return saveDumpIn(
        this.plan.directory,
        this.plan.contents ? image : withoutContents(image),
        `-snap${String(++this.taken).padStart(4, '0')}`,
      );
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      say(`no snapshot was taken: ${error.message}`);
      return undefined;
    }
  }

  /** Drops the one that is least missed, so that the rest stay spread over the whole run. */
  private thin(): void {
    const { kept } = this;
    const gaps = kept.slice(2).map(({ time }, i) => time - kept[i].time);
    const [{ path }] = kept.splice(gaps.indexOf(Math.min(...gaps)) + 1, 1);
    rmSync(path, { force: true });
  }
}
