// Says, across processes, that a process is verifying its heaps and should be given the time.
import { threadId } from 'node:worker_threads';
import type { RunFolder } from '../run/run-folder.js';

const prefixFor = (pid: number): string => `checking-${pid}-`;

/** Left by the owner once the command has ended, for the processes that have outlived it. */
export const FINISH = 'finish';

export function whileChecking(folder: RunFolder | undefined, work: () => void): void {
  const marker = prefixFor(process.pid) + threadId;
  folder?.mark(marker);
  try {
    work();
  } finally {
    folder?.unmark(marker);
  }
}

export function isChecking(folder: RunFolder, pid: number): boolean {
  return folder.names().some((name) => name.startsWith(prefixFor(pid)));
}
