import Debug from './debug.js';
import Diagnose from './diagnose.js';
import Inspect from './inspect.js';
import Run from './run.js';

// Each command loads its work only when it runs, so that none pays for the others at start-up.
export const COMMANDS = { run: Run, diagnose: Diagnose, debug: Debug, inspect: Inspect };
