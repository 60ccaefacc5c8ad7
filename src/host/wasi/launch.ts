import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { InputError } from '../../layout/errors.js';
import { protectWasi } from '../engine-flags.js';
import type { ProgramOptions, ProgramResult } from './program.js';
import type { Reply } from './thread.js';

/** Rewritten functions have larger frames, so a program that fitted the main thread's 1 MB might not any more. */
const STACK_MEGABYTES = 32;

let waiting: Worker | undefined;

function startThread(): Worker {
  protectWasi();
  return new Worker(new URL('thread.js', import.meta.url), { resourceLimits: { stackSizeMb: STACK_MEGABYTES } });
}

/** Has the next program's thread load its code while this one reads the command line. */
export function prepareLaunch(): void {
  (waiting = startThread()).unref();
}

/** Runs a WASI program to its end, in a thread of its own. */
export async function launchProgram(options: ProgramOptions): Promise<ProgramResult> {
  const worker = waiting ?? startThread();
  waiting = undefined;
  worker.ref();
  worker.postMessage(options);
  const [reply] = (await once(worker, 'message')) as [Reply];
  if ('refusal' in reply) throw new InputError(reply.refusal);
  return reply.result;
}
