import { messageOf } from '../layout/errors.js';
import { CommandError } from './errors.js';
import type { DebuggerFiles } from './terminal.js';

const FLUSH_AT = 1 << 16;

/** The file that ::log appends commands and output to. */
export class Transcript {
  /** The latest, which is kept while logging is off. */
  path?: string;
  enabled = false;
  private pending = '';

  constructor(private readonly files: DebuggerFiles) {}

  start(path: string): void {
    this.stop();
    this.append(path, '');
    [this.path, this.enabled] = [path, true];
  }

  stop(): void {
    this.flush();
    this.enabled = false;
  }

  write(line: string): void {
    if (this.enabled && (this.pending += `${line}\n`).length >= FLUSH_AT) this.flush();
  }

  flush(): void {
    const text = this.pending;
    this.pending = '';
    if (text !== '' && this.path !== undefined) this.append(this.path, text);
  }

  private append(path: string, text: string): void {
    try {
      this.files.append(path, text);
    } catch (error) {
      this.enabled = false;
      throw new CommandError(`cannot log to ${path}: ${messageOf(error)}`);
    }
  }
}
