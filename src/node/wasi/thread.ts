// The entry point of the thread in which a WASI program runs.
import { parentPort } from 'node:worker_threads';
import { InputError } from '../../layout/errors.js';
import { runProgram } from './program.js';
import type { ProgramOptions } from './start.js';

export type Reply = { status: number | undefined } | { refusal: string };

function reply(options: ProgramOptions): Reply {
  try {
    return { status: runProgram({ ...options, alone: true }).status };
  } catch (error) {
    if (error instanceof InputError) return { refusal: error.message };
    throw error;
  }
}

// node:wasi warns that it is experimental, and stderr is the program's.
process.removeAllListeners('warning');
Error.stackTraceLimit = 64;
parentPort?.once('message', (options: ProgramOptions) => parentPort?.postMessage(reply(options)));
