// The entry point of the thread in which a WASI program runs.
import { parentPort } from 'node:worker_threads';
import { InputError } from '../../layout/errors.js';
import { type ProgramOptions, type ProgramResult, runProgram } from './program.js';

export type Reply = { result: ProgramResult } | { refusal: string };

function reply(options: ProgramOptions): Reply {
  try {
    return { result: runProgram({ ...options, alone: true }) };
  } catch (error) {
    if (error instanceof InputError) return { refusal: error.message };
    throw error;
  }
}

// node:wasi warns that it is experimental, and stderr is the program's.
process.removeAllListeners('warning');
Error.stackTraceLimit = 64;
parentPort?.once('message', (options: ProgramOptions) => parentPort?.postMessage(reply(options)));
