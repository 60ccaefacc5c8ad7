import { Errors, run, settings } from '@oclif/core';
import { InputError, messageOf } from '../../layout/errors.js';
import { ClosedPipe, say } from '../streams.js';
import { Exit } from './exit-status.js';

/** Any other first word is a dump or a dcmd, and so belongs to `debug`. */
const OWN_WORDS = /^(?:run|diagnose|debug|--help|-h|--version)$/;

function withCommand(args: string[]): string[] {
  if (args.length === 0 || args[0] === 'help') return [...args.slice(1), '--help'];
  return OWN_WORDS.test(args[0]) ? args : ['debug', ...args];
}

/** oclif takes --help anywhere for its own, though it may be meant for the program that is run. */
function protectProgramArguments(args: string[]): string[] {
  const program = args[0] === 'run' ? args.findIndex((arg) => arg === '--' || arg.endsWith('.wasm')) : -1;
  return program < 0 || args[program] === '--' ? args : [...args.slice(0, program), '--', ...args.slice(program)];
}

export async function main(args: string[], root: string): Promise<void> {
  settings.enableAutoTranspile = false;
  try {
    await run(protectProgramArguments(withCommand(args)), root);
  } catch (error) {
    if (error instanceof ClosedPipe) return;
    const expected = error instanceof InputError || error instanceof Errors.CLIError;
    if (!expected && process.env.KMDB_TRACE) throw error;
    const message = messageOf(error)
      .replace(/\nSee more help.*/s, '; see --help')
      .replace(/\s*\n\s*/g, ' ');
    say(expected ? message : `internal error: ${message} (set KMDB_TRACE=1 for details)`);
    process.exitCode = Exit.BadInput;
  }
}
