import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { InputError } from '../../layout/errors.js';
import { protectWasi } from '../engine-flags.js';
import { GRACE_MILLISECONDS, ownDoors } from '../leaving/doors.js';
import type { ProgramOptions } from './start.js';
import type { Reply } from './thread.js';

/** Rewritten functions have larger frames, so a program that fitted the main thread's 1 MB might not any more. */
const STACK_MEGABYTES = 32;

let waiting: Worker | undefined;

function startThread(): Worker {
  protectWasi();
  // The thread inherits them.
  ownDoors();
  return new Worker(new URL('thread.js', import.meta.url), { resourceLimits: { stackSizeMb: STACK_MEGABYTES } });
}

/** Has the next program's thread load its code while this one reads the command line. */
export function prepareLaunch(): void {
  (waiting = startThread()).unref();
}

export interface LaunchedProgram {
  /** Gives its status, if it got as far as exiting. */
  ended: Promise<number | undefined>;
  /** Gives false if it is blocked in a system call. */
  stop(): Promise<boolean>;
}

/** Runs a WASI program in a thread of its own. */
export function launchProgram(options: ProgramOptions): LaunchedProgram {
  const worker = waiting ?? startThread();
  waiting = undefined;
  // Node makes it non-blocking as it opens it, and so a program that waits for input can still be reached.
  void process.stdin;
  worker.ref();
  worker.postMessage(options);
  const ended = once(worker, 'message').then(([message]) => {
    const reply = message as Reply;
    if ('refusal' in reply) throw new InputError(reply.refusal);
    return reply.status;
  });
  const stop = (): Promise<boolean> =>
    Promise.race([worker.terminate().then(() => true), setTimeout(GRACE_MILLISECONDS, false, { ref: false })]);
  return { ended, stop };
}
