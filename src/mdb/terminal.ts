import type { ChalkInstance } from 'chalk';
import type { Snapshot } from '../analysis/leaks/diff.js';

/** What the dcmds may do on the machine. An error's message is its cause. */
export interface DebuggerFiles {
  /** Paths below it are shown from there. */
  folder(): string | undefined;
  readText(path: string): string;
  append(path: string, text: string): void;
  /** The exports of a JavaScript module. */
  load(path: string): unknown;
  snapshotAt(path: string): Snapshot;
  peakKilobytes(): number;
}

/** Where a session's output goes, and what it may do outside the dump. */
export interface Terminal {
  files: DebuggerFiles;
  paint?: ChalkInstance;
  print(line: string): void;
  progress?(text: string): void;
  /** One line that is no result: an error or a remark. */
  warn(message: string): void;
  /** Runs a shell command on these lines. Returns whether it succeeded. */
  shell(command: string, input: Iterable<string> | undefined): boolean;
}

/** How the last command went, as an exit status. */
export const enum Status {
  Ok = 0,
  Failed = 1,
  BadDump = 2,
}
